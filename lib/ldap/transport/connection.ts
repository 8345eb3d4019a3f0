import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import type { Dialled, DialOptions } from './dial';
import { CertificateHangUp, lostFault, malformedFault, ServerFault } from './fault';
import { MessageStream } from './message-stream';
import { checkItemCount, checkReplySize } from '../messages/limits';
import { decodeReply, UNSOLICITED } from '../messages/replies';
import { encodeUnbind, isBind, type Request } from '../messages/requests';
import { describeResult, type Entry, type Result, type SearchResult } from '../messages/results';
import { START_TLS_MESSAGE_ID } from './start-tls';
import { atEndOfTurn } from '../../common/event-loop';
import { formatAddress } from '../syntax/url';

const MAX_MESSAGE_ID = 2 ** 31 - 1;
/** How long a request goes unanswered before a second one asks the same question. */
const HEAD_START_MS = 500;
/** A search result with more entries than this is read in batches. */
const LONG_RESULT_ENTRIES = 8;

/** A request in flight, with what has been received for it so far. */
interface Pending {
  id: number;
  request: Request;
  /** Receives each entry of a persistent search. Nothing of such a search is kept. */
  onEntry: ((entry: Entry) => void) | undefined;
  entries: Entry[];
  references: string[][];
  bytes: number;
  items: number;
  timeoutMs: number;
  /** Set when the request is written, so that a delay in this process is not blamed on the server. */
  deadline: number | undefined;
  resolve(result: SearchResult): void;
  reject(fault: ServerFault): void;
}

/**
 * One LDAP session on one socket. It never reconnects, so its TLS state and identity are always the ones that its owner
 * gave it. Any fault ends it and rejects every request in flight.
 */
export class Connection {
  readonly server: string;
  /** Resolves once the socket is gone. */
  readonly closed: Promise<void>;
  /** Identifies the BorrowedIdentity whose credentials the connection is bound with. */
  boundBy: symbol | undefined;
  /** Whether the connection has been used for a user's bind. */
  wasLent = false;
  bindsAnswered = 0;
  /** How many of this connection's reads were answered on another one, through `repeatOn`. */
  answersFromElsewhere = 0;
  readonly openedAt = performance.now();

  readonly #socket: Socket;
  readonly #isBackground: boolean;
  readonly #stream: MessageStream;
  /** Oldest first. A Map would keep finished requests in memory until a full garbage collection. */
  readonly #pending: Pending[] = [];
  /** The message IDs of requests whose answers nobody waits for. */
  readonly #ignored = new Set<number>();
  #lastMessageId = START_TLS_MESSAGE_ID;
  /** Whether the server has asked for a client certificate and sent nothing since. */
  #isCertificateUnconfirmed: boolean;
  /** One timer serves all requests: it is set for no later than the first deadline. */
  #alarm: { at: number; timer?: NodeJS.Timeout } = { at: Infinity };
  #fault: ServerFault | undefined;

  constructor({ socket, wasAskedForCertificate }: Dialled, { address, background }: DialOptions) {
    this.server = formatAddress(address);
    this.#socket = socket.unref();
    this.#isCertificateUnconfirmed = wasAskedForCertificate;
    this.#isBackground = background !== undefined;
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    this.#stream = new MessageStream(socket, {
      onMessage: (message) => this.#dispatch(message),
      onMalformed: (error, chunk) => this.abort(malformedFault(this.server, chunk, error)),
      onWritten: () => this.#startDeadlines(),
    });
    socket.on('error', (error) => this.#lose(error));
    socket.on('end', () => this.#lose(new Error('the server closed it')));
    socket.on('close', () => this.#lose(new Error('the socket closed')));
  }

  /** Rises whenever the server sends anything. */
  get chunksRead(): number {
    return this.#stream.chunksRead;
  }

  get isOpen(): boolean {
    return this.#fault === undefined;
  }

  get isWaiting(): boolean {
    return this.#pending.length > 0;
  }

  get hasRepeatableWork(): boolean {
    return this.#pending.some(({ request }) => request.isRepeatable);
  }

  /** Such as `TLSv1.3`; absent on a plain connection. */
  get tlsVersion(): string | undefined {
    return (this.#socket as Partial<TLSSocket>).getProtocol?.() ?? undefined;
  }

  get certificateExpiry(): Date | undefined {
    const expiry = (this.#socket as Partial<TLSSocket>).getPeerX509Certificate?.()?.validTo;
    return expiry ? new Date(expiry) : undefined;
  }

  /** Resolves to whatever result the server gives; rejects with a ServerFault when it gives none. */
  send(request: Request, timeoutMs: number): Promise<SearchResult> {
    return this.#request(request, timeoutMs, undefined);
  }

  /** Sends a persistent search, which has no deadline. It settles as `send` does, if the search ever ends. */
  listen(request: Request, onEntry: (entry: Entry) => void): Promise<SearchResult> {
    this.#stream.isThrottled = true;
    return this.#request(request, 0, onEntry);
  }

  /** Sends `first`, and then `second` if no answer comes soon. The connection must have no other work. */
  async probe(
    first: Request,
    second: Request,
    timeoutMs: number,
  ): Promise<{ result: Result; answered: Request }> {
    let timer: NodeJS.Timeout | undefined;
    try {
      return await new Promise((resolve, reject) => {
        const send = (answered: Request): void =>
          void this.send(answered, timeoutMs).then((result) => resolve({ result, answered }), reject);
        send(first);
        if (second !== first) timer = setTimeout(send, HEAD_START_MS, second).unref();
      });
    } finally {
      clearTimeout(timer);
      for (const { id } of this.#pending.splice(0)) this.#ignored.add(id);
      this.#socket.unref();
    }
  }

  /** Sends a request only so that `chunksRead` rises if the server is there. */
  ping(request: Request): void {
    const id = this.#nextMessageId();
    this.#ignored.add(id);
    this.#stream.write(request.encode(id));
  }

  /**
   * Sends the waiting reads on `other` too, and gives each caller the first answer. The oldest read is repeated last,
   * after a pause, because it may be the slow one that holds up the rest.
   */
  async repeatOn(other: Connection): Promise<void> {
    const reads = this.#pending.filter(({ request }) => request.isRepeatable);
    await Promise.allSettled(
      reads.map(async (pending, index) => {
        if (index === 0) await sleep(HEAD_START_MS, undefined, { ref: false });
        if (!this.#pending.includes(pending)) return;
        const result = await other.send(pending.request, pending.timeoutMs);
        if (this.#pending.includes(pending)) this.answersFromElsewhere++;
        pending.resolve(result);
      }),
    );
  }

  /** Ends the connection, and rejects its requests with `fault`. */
  abort(fault: ServerFault): void {
    this.#fault ??= fault;
    this.#stream.destroy();
    clearTimeout(this.#alarm.timer);
    for (const pending of this.#pending.splice(0)) pending.reject(fault);
  }

  /** Sends an unbind and does not wait for the server, which may never answer or may answer with a reset. */
  close(): void {
    if (this.#fault) return;
    this.#socket.write(encodeUnbind(this.#nextMessageId()));
    this.abort(new ServerFault('lost', `The connection to ${this.server} was closed.`));
  }

  #request(request: Request, timeoutMs: number, onEntry: Pending['onEntry']): Promise<SearchResult> {
    return new Promise((resolve, reject) => {
      if (this.#fault) throw this.#fault;
      const id = this.#nextMessageId();
      const bytes = request.encode(id);
      this.#pending.push({
        id,
        request,
        onEntry,
        entries: [],
        references: [],
        bytes: 0,
        items: 0,
        timeoutMs,
        deadline: undefined,
        resolve,
        reject,
      });

      if (this.#pending.length === 1 && !this.#isBackground) this.#socket.ref();
      this.#stream.write(bytes);
    });
  }

  #nextMessageId(): number {
    this.#lastMessageId = (this.#lastMessageId % MAX_MESSAGE_ID) + 1;
    return this.#lastMessageId;
  }

  #dispatch(message: Buffer): void {
    this.#isCertificateUnconfirmed = false;
    const reply = decodeReply(message);
    if (reply.id === UNSOLICITED && reply.kind === 'result') {
      this.#lose(new Error(`the server gave notice of disconnection, ${describeResult(reply.result)}`));
      return;
    }
    const pending = this.#pending.find(({ id }) => id === reply.id);
    if (!pending) {
      if (reply.kind !== 'informational' && !this.#ignored.has(reply.id))
        throw new Error('it answers no request');
      if (reply.kind === 'result') this.#ignored.delete(reply.id);
      return;
    }
    if (pending.onEntry && reply.kind !== 'result') {
      if (reply.kind === 'entry') pending.onEntry(reply.entry);
      return;
    }
    pending.bytes += message.length;
    pending.items += reply.items;
    checkReplySize(pending.bytes);
    checkItemCount(pending.items);

    this.#stream.isInLongResult = reply.kind === 'entry' && pending.entries.length >= LONG_RESULT_ENTRIES;
    if (reply.kind === 'entry') pending.entries.push(reply.entry);
    else if (reply.kind === 'reference') pending.references.push(reply.urls);
    else if (reply.kind === 'result') this.#finish(pending, reply.tag, reply.result);
  }

  #finish(pending: Pending, tag: number, { code, diagnostic, referrals, controls }: Result): void {
    const { request, entries, references } = pending;
    if (tag !== request.resultTag) throw new Error('it answers another kind of request');
    if (isBind(request)) this.bindsAnswered++;
    this.#pending.splice(this.#pending.indexOf(pending), 1);
    if (this.#pending.length === 0) this.#socket.unref();
    pending.resolve({ code, diagnostic, referrals, controls, entries, references });
  }

  #startDeadlines(): void {
    const now = performance.now();
    for (const pending of this.#pending) {
      pending.deadline ??= pending.timeoutMs > 0 ? now + pending.timeoutMs : Infinity;
      if (pending.deadline < this.#alarm.at) this.#setAlarm(pending.deadline);
    }
  }

  #setAlarm(at: number): void {
    clearTimeout(this.#alarm.timer);
    // Deadlines are checked after this turn's I/O, so that an answer that has already arrived counts.
    const ring = (): void => atEndOfTurn(() => this.#checkDeadlines());
    const timer = at < Infinity ? setTimeout(ring, Math.max(at - performance.now(), 1)).unref() : undefined;
    this.#alarm = { at, timer };
  }

  #checkDeadlines(): void {
    this.#stream.readInbox();
    let next = Infinity;
    for (const { deadline = Infinity, timeoutMs } of this.#pending) {
      if (deadline > performance.now()) next = Math.min(next, deadline);
      else this.abort(new ServerFault('silent', `${this.server} did not answer within ${timeoutMs} ms.`));
    }
    if (this.isOpen) this.#setAlarm(next);
  }

  #lose(error: Error): void {
    this.#stream.readInbox(); // a server may answer and hang up at once
    if (this.#fault) return;
    this.abort(
      this.#isCertificateUnconfirmed
        ? new CertificateHangUp(this.server, error)
        : lostFault(this.server, this.#socket, error),
    );
  }
}
