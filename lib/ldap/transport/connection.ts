import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import { dial, type Dialled, type DialOptions } from './dial';
import { CertificateHangUp, lostFault, malformedFault, ServerFault } from './fault';
import { Framer } from '../messages/framing';
import { checkItemCount, checkReplySize } from '../messages/limits';
import { decodeReply, UNSOLICITED } from '../messages/replies';
import { encodeUnbind, isBind, READ_ROOT, type Request, WHO_AM_I } from '../messages/requests';
import { describeResult, type Entry, type Result, type SearchResult } from '../messages/results';
import { START_TLS_MESSAGE_ID } from './start-tls';
import { atEndOfTurn, shortly } from '../../common/event-loop';
import { formatAddress } from '../syntax/url';

const MAX_MESSAGE_ID = 2 ** 31 - 1;
/** How long a request has to itself before another asks the same. */
const HEAD_START_MS = 500;
/** A server writes each entry by itself, and waking for each costs more than reading it. So a long result may pile up. */
const LONG_RESULT_ENTRIES = 8;
const PILING_MS = 2;

function joined(parts: Buffer[]): Buffer {
  const [first] = parts;
  return first && parts.length === 1 ? first : Buffer.concat(parts);
}

interface Pending {
  id: number;
  request: Request;
  /** Takes each entry of a search that does not end. Nothing of such a search is kept. */
  onEntry: ((entry: Entry) => void) | undefined;
  entries: Entry[];
  references: string[][];
  bytes: number;
  items: number;
  timeoutMs: number;
  /** Counted from the write, so that a busy process does not blame the server. */
  deadline: number | undefined;
  resolve(result: SearchResult): void;
  reject(fault: ServerFault): void;
}

/**
 * One socket, for life. It never reconnects, so its TLS state and identity are always the ones that its owner
 * gave it. Any fault ends it and rejects every request in flight.
 */
export class Connection {
  readonly server: string;
  /** Resolves once the socket is gone. */
  readonly closed: Promise<void>;
  /** Marks whose credentials the last bind carried. */
  boundBy: symbol | undefined;
  /** Whether it has carried a user's bind. */
  wasLent = false;
  bindsAnswered = 0;
  /** How many of its reads `repeatOn` has had answered by another connection. */
  answersFromElsewhere = 0;
  /** Rises whenever the server sends anything. */
  chunksRead = 0;
  readonly openedAt = performance.now();

  readonly #socket: Socket;
  readonly #isBackground: boolean;
  readonly #framer = new Framer();
  /** Oldest first. There are few, and a Map's discarded tables would keep each until a full garbage collection. */
  readonly #pending: Pending[] = [];
  /** Requests whose answers nobody waits for. */
  readonly #ignored = new Set<number>();
  /** What has come, and what is to go, in this turn of the event loop. */
  #inbox: Buffer[] = [];
  #outbox: Buffer[] = [];
  #lastMessageId = START_TLS_MESSAGE_ID;
  /** Whether the server has asked for a client certificate, and said nothing since. */
  #isOnTrial: boolean;
  /** One timer serves all requests: it is set for no later than the first deadline. */
  #alarm: { at: number; timer?: NodeJS.Timeout } = { at: Infinity };
  #fault: ServerFault | undefined;
  /** Whether to read only one chunk in each turn, since the server may send without end. */
  #isPaced = false;
  #isInLongResult = false;

  /** `cancel` ends a connection that is not in the background. */
  static async open(options: DialOptions, cancel?: AbortSignal): Promise<Connection> {
    // A dial that can be aborted does not hold the process by itself.
    const hold = cancel && setInterval(() => undefined, 2 ** 30);
    try {
      return await Connection.#openOnce(options, cancel, WHO_AM_I);
    } catch (error) {
      // One hang-up may be chance: Active Directory asks every client for a certificate, and needs none.
      if (error instanceof CertificateHangUp && !cancel?.aborted)
        return await Connection.#openOnce(options, cancel, READ_ROOT);
      throw error;
    } finally {
      clearInterval(hold);
    }
  }

  static async #openOnce(
    options: DialOptions,
    cancel: AbortSignal | undefined,
    question: Request,
  ): Promise<Connection> {
    const connection = new Connection(
      await dial({ ...options, background: options.background ?? cancel }),
      options,
    );
    // Any answer shows that the certificate passed, and no password is spent on finding out.
    if (connection.#isOnTrial) await connection.ask(question, READ_ROOT, options.connectTimeoutMs);
    return connection;
  }

  private constructor({ socket, wasAskedForCertificate }: Dialled, { address, background }: DialOptions) {
    this.server = formatAddress(address);
    this.#socket = socket.unref();
    this.#isOnTrial = wasAskedForCertificate;
    this.#isBackground = background !== undefined;
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()));
    socket.on('data', (chunk: Buffer) => {
      this.chunksRead++;
      if (this.#isPaced) socket.pause();
      if (this.#inbox.push(chunk) === 1) atEndOfTurn(() => this.#readInbox());
    });
    socket.on('error', (error) => this.#lose(error));
    socket.on('end', () => this.#lose(new Error('the server closed it')));
    socket.on('close', () => this.#lose(new Error('the socket closed')));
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
    this.#isPaced = true;
    return this.#request(request, 0, onEntry);
  }

  /** Asks `first`, and soon `second` too, until one is answered. The connection must have no other work. */
  async ask(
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
    this.#post(request.encode(id));
  }

  /**
   * Sends the waiting reads on `other` too, and gives each caller the first answer. The oldest goes last and a
   * little later, since it may only be slow, and the one that holds up the rest.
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
    this.#end(fault);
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
      this.#post(bytes);
    });
  }

  /** Says goodbye without waiting for the server, which may never answer or may answer with a reset. */
  close(): void {
    if (this.#fault) return;
    this.#socket.write(encodeUnbind(this.#nextMessageId()));
    this.#end(new ServerFault('lost', `The connection to ${this.server} was closed.`));
  }

  #nextMessageId(): number {
    return (this.#lastMessageId = (this.#lastMessageId % MAX_MESSAGE_ID) + 1);
  }

  #post(bytes: Buffer): void {
    if (this.#outbox.push(bytes) === 1) atEndOfTurn(() => this.#writeOutbox());
  }

  #writeOutbox(): void {
    const requests = this.#outbox;
    this.#outbox = [];
    if (!this.isOpen) return;
    this.#socket.write(joined(requests));

    const now = performance.now();
    for (const pending of this.#pending) {
      pending.deadline ??= pending.timeoutMs > 0 ? now + pending.timeoutMs : Infinity;
      if (pending.deadline < this.#alarm.at) this.#setAlarm(pending.deadline);
    }
  }

  #readInbox(): void {
    const chunks = this.#inbox;
    this.#inbox = [];
    if (this.#isPaced) this.#socket.resume();
    try {
      for (const chunk of chunks)
        for (const message of this.#framer.push(chunk)) if (this.isOpen) this.#dispatch(message);
    } catch (error) {
      this.#end(malformedFault(this.server, chunks[0], error));
    }
    if (!this.#isInLongResult || !this.isOpen || chunks.length === 0) return;
    this.#socket.pause();
    shortly(() => this.#socket.resume(), PILING_MS);
  }

  #dispatch(message: Buffer): void {
    this.#isOnTrial = false;
    const reply = decodeReply(message);
    if (reply.id === UNSOLICITED && reply.kind === 'result') {
      this.#lose(new Error(`the server gave notice of disconnection, ${describeResult(reply.result)}`));
      return;
    }
    const pending = this.#pending.find(({ id }) => id === reply.id);
    if (!pending) {
      if (reply.kind !== 'aside' && !this.#ignored.has(reply.id)) throw new Error('it answers no request');
      if (reply.kind === 'result') this.#ignored.delete(reply.id);
      return;
    }
    if (pending.onEntry && reply.kind !== 'result') {
      if (reply.kind === 'entry') pending.onEntry(reply.entry);
      return;
    }
    checkReplySize((pending.bytes += message.length));
    checkItemCount((pending.items += reply.items));

    this.#isInLongResult = reply.kind === 'entry' && pending.entries.length >= LONG_RESULT_ENTRIES;
    if (reply.kind === 'entry') pending.entries.push(reply.entry);
    else if (reply.kind === 'reference') pending.references.push(reply.urls);
    else if (reply.kind === 'result') {
      if (reply.tag !== pending.request.resultTag) throw new Error('it answers another kind of request');
      if (isBind(pending.request)) this.bindsAnswered++;
      this.#pending.splice(this.#pending.indexOf(pending), 1);
      if (this.#pending.length === 0) this.#socket.unref();
      const { code, diagnostic, referrals, controls } = reply.result;
      const { entries, references } = pending;
      pending.resolve({ code, diagnostic, referrals, controls, entries, references });
    }
  }

  #setAlarm(at: number): void {
    clearTimeout(this.#alarm.timer);
    // An answer that is already waiting gets its turn first.
    const ring = (): void => atEndOfTurn(() => this.#checkDeadlines());
    const timer = at < Infinity ? setTimeout(ring, Math.max(at - performance.now(), 1)).unref() : undefined;
    this.#alarm = { at, timer };
  }

  #checkDeadlines(): void {
    this.#readInbox();
    let next = Infinity;
    for (const { deadline = Infinity, timeoutMs } of this.#pending) {
      if (deadline > performance.now()) next = Math.min(next, deadline);
      else this.#end(new ServerFault('silent', `${this.server} did not answer within ${timeoutMs} ms.`));
    }
    if (this.isOpen) this.#setAlarm(next);
  }

  #lose(error: Error): void {
    this.#readInbox(); // a server may answer and hang up at once
    if (this.#fault) return;
    this.#end(
      this.#isOnTrial
        ? new CertificateHangUp(this.server, error)
        : lostFault(this.server, this.#socket, error),
    );
  }

  #end(fault: ServerFault): void {
    this.#fault ??= fault;
    this.#socket.destroy();
    clearTimeout(this.#alarm.timer);
    for (const pending of this.#pending.splice(0)) pending.reject(fault);
  }
}
