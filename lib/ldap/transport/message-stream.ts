import type { Socket } from 'node:net';
import { atEndOfTurn, shortly } from '../../common/event-loop';
import { Framer } from '../messages/framing';

/** How long the entries of a long result may collect in the kernel before they are read. */
const COLLECT_MS = 2;

interface StreamListener {
  /** Receives one whole LDAPMessage, and throws if it cannot be used. */
  onMessage(message: Buffer): void;
  /** Called if the bytes are not LDAP, or `onMessage` threw. `chunk` is the first that was read in that turn. */
  onMalformed(error: unknown, chunk: Buffer | undefined): void;
  /** Called when the queued messages have been handed to the socket. */
  onWritten(): void;
}

/** Reads and writes LDAP messages on a socket, in one batch for each turn of the event loop. */
export class MessageStream {
  /** Rises whenever the server sends anything. */
  chunksRead = 0;
  /** Limits reading to one chunk in each turn, for a server that may send without end. */
  isThrottled = false;
  /** Pauses after each read. A server writes each entry separately, and waking for each costs more than reading it. */
  isInLongResult = false;

  readonly #socket: Socket;
  readonly #listener: StreamListener;
  readonly #framer = new Framer();
  #inbox: Buffer[] = [];
  #outbox: Buffer[] = [];
  #isOpen = true;

  constructor(socket: Socket, listener: StreamListener) {
    this.#socket = socket;
    this.#listener = listener;
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
  }

  /** Queues a message, which is written at the end of this turn. */
  write(message: Buffer): void {
    this.#outbox.push(message);
    if (this.#outbox.length === 1) atEndOfTurn(() => this.#writeOutbox());
  }

  /** Delivers the messages that have arrived, without waiting for the end of the turn. */
  readInbox(): void {
    const chunks = this.#inbox;
    this.#inbox = [];
    if (this.isThrottled) this.#socket.resume();
    try {
      for (const chunk of chunks) this.#deliver(chunk);
    } catch (error) {
      this.#listener.onMalformed(error, chunks[0]);
    }
    if (!this.isInLongResult || !this.#isOpen || chunks.length === 0) return;
    this.#socket.pause();
    shortly(() => this.#socket.resume(), COLLECT_MS);
  }

  /** Destroys the socket. No further message is written or delivered. */
  destroy(): void {
    this.#isOpen = false;
    this.#socket.destroy();
  }

  #receive(chunk: Buffer): void {
    this.chunksRead++;
    if (this.isThrottled) this.#socket.pause();
    this.#inbox.push(chunk);
    if (this.#inbox.length === 1) atEndOfTurn(() => this.readInbox());
  }

  #deliver(chunk: Buffer): void {
    for (const message of this.#framer.push(chunk)) {
      if (this.#isOpen) this.#listener.onMessage(message);
    }
  }

  #writeOutbox(): void {
    const messages = this.#outbox;
    this.#outbox = [];
    if (!this.#isOpen) return;
    this.#socket.write(joined(messages));
    this.#listener.onWritten();
  }
}

/** `Buffer.concat` would copy even a single buffer. */
function joined(parts: Buffer[]): Buffer {
  const [first] = parts;
  return first && parts.length === 1 ? first : Buffer.concat(parts);
}
