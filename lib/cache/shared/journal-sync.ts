import { setTimeout as sleep } from 'node:timers/promises';
import { type GuardedStore, READ_LIMIT_MS, WRITE_LIMIT_MS } from './guarded-store';
import {
  EMPTY_JOURNAL,
  EVERYTHING,
  eventsAfter,
  extend,
  type Journal,
  MAX_PROOFS,
  type Proof,
  proofsAfter,
  type Revocation,
  wasRolledBack,
} from './journal';
import { HEADER_BYTES, type Sealer } from './sealer';
import type { StoreConnection } from '../../common/shared-store';

const POLL_MS = 200;
const MAX_UNSENT = 256;
const MAX_SWAPS = 20;

/** The in-process caches, which must follow what other processes learn. */
export interface JournalListener {
  /** `isPast`: this process was not listening when it was sent. */
  revoke(revocation: Revocation, isPast: boolean): void;
  /** `undefined`: some proofs were missed. */
  noteProofs(proofs: Proof[] | undefined): void;
}

/** Keeps this process's copy of the journal current, and sends what the process has to add. */
export class JournalSync {
  journal = EMPTY_JOURNAL;
  /** They stay here through an outage, and count against records meanwhile. */
  unsent: Revocation[] = [];

  readonly #store: GuardedStore;
  readonly #sealer: Sealer;
  readonly #listener: JournalListener;
  readonly #name: string;
  #unsentProofs: Proof[] = [];
  /** The stored bytes that `journal` came from. */
  #sealed: Buffer | undefined;
  #running: Promise<unknown> = Promise.resolve();
  #queued: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;

  constructor(store: GuardedStore, sealer: Sealer, listener: JournalListener) {
    this.#store = store;
    this.#sealer = sealer;
    this.#listener = listener;
    this.#name = sealer.nameOf('journal');
  }

  /** Resolves once the store has the revocation. If this rejects, it is still sent when the store is back. */
  publish(revocation: Revocation): Promise<void> {
    const unsent = [...this.unsent, { ...revocation }];
    this.unsent = unsent.length <= MAX_UNSENT ? unsent : [everythingAfter(unsent)];
    return this.sync();
  }

  /** Proofs are frequent, so they wait for the next poll. */
  announce(proof: Proof): void {
    if (this.#unsentProofs.push(proof) >= MAX_PROOFS / 2) this.sync().catch(() => undefined);
    this.#timer?.ref();
  }

  /** One exchange with the store that begins after this call. Callers share it, and none overlaps another. */
  sync(): Promise<void> {
    return (this.#queued ??= this.#enqueue());
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    if (this.#hasNews) await this.sync().catch(() => undefined);
  }

  get #hasNews(): boolean {
    return this.unsent.length > 0 || this.#unsentProofs.length > 0;
  }

  #enqueue(): Promise<void> {
    const exchange = this.#running.then(() => {
      this.#queued = undefined;
      clearTimeout(this.#timer);
      return this.#exchange();
    });
    this.#running = exchange.catch(() => undefined).then(() => this.#schedule());
    return exchange;
  }

  #schedule(): void {
    if (this.#isStopped) return;
    this.#timer = setTimeout(() => void this.sync().catch(() => undefined), POLL_MS);
    // A script that logs in and ends still gets its news out, but never waits for a store that is down.
    if (!this.#hasNews || !this.#store.isUp) this.#timer.unref();
  }

  async #exchange(): Promise<void> {
    for (let attempt = 1; attempt <= MAX_SWAPS; attempt++) {
      const startedAt = performance.now();
      const sealed = await this.#read();
      const readMs = performance.now() - startedAt;
      if (await this.#merge(sealed)) {
        // The first read includes connecting.
        if (readMs <= READ_LIMIT_MS || this.#store.stats.state === 'unknown') this.#store.markUp();
        else
          this.#store.markDown(
            new Error(`A read took ${Math.round(readMs)} ms; the limit is ${READ_LIMIT_MS}.`),
          );
        return;
      }
      await sleep(Math.random() * 5 * attempt); // another process wrote first
    }
    const error = new Error('Other processes keep changing the journal first.');
    this.#store.markDown(error);
    throw error;
  }

  #read(): Promise<Buffer | undefined> {
    const known = this.#sealed;
    return this.#store.run(
      WRITE_LIMIT_MS,
      async (store) => {
        const header = known?.subarray(0, HEADER_BYTES);
        const isUnchanged = header && (await store.getJournal(this.#name, HEADER_BYTES))?.equals(header);
        return isUnchanged ? known : store.getJournal(this.#name);
      },
      !this.#hasNews,
    );
  }

  /** Takes in what the store has and adds our own. Resolves to false if the store changed meanwhile. */
  async #merge(sealed: Buffer | undefined): Promise<boolean> {
    const opened = sealed === this.#sealed ? this.journal : sealed && this.#sealer.open(this.#name, sealed);
    const stored = sealed && opened ? (opened as Journal) : EMPTY_JOURNAL;
    // Revocations may have been lost with the journal, so no record from before can be trusted.
    const isLost = wasRolledBack(stored, this.journal);
    if (!isLost) this.#adopt(stored, sealed);
    if (!isLost && !this.#hasNews) return true;

    const [revocations, proofs] = [this.unsent, [...this.#unsentProofs]];
    const next = extend(stored, this.journal, isLost ? [EVERYTHING, ...revocations] : revocations, proofs);
    const resealed = this.#sealer.seal(this.#name, next);
    this.#sealed = undefined; // if the swap fails, even a header that looks the same must be read in full
    const swap = (store: StoreConnection): Promise<boolean> =>
      store.swapJournal(this.#name, sealed, resealed);
    if (!(await this.#store.run(WRITE_LIMIT_MS, swap, !this.#hasNews))) return false;

    this.unsent = this.unsent.filter((revocation) => !revocations.includes(revocation));
    this.#unsentProofs = this.#unsentProofs.slice(proofs.length);
    this.#adopt(next, resealed);
    return true;
  }

  #adopt(journal: Journal, sealed: Buffer | undefined): void {
    const earlier = this.journal;
    this.journal = journal;
    this.#sealed = sealed;
    if (journal === earlier) return;
    const news = eventsAfter(journal, earlier.events.at(-1)?.id);
    // Some events may have been missed, so everything goes. The changes that are left may still cast a shadow.
    const events = news ?? [EVERYTHING, ...journal.events.filter(isChange)];
    for (const event of events) this.#listener.revoke(event, !news);
    if (earlier !== EMPTY_JOURNAL) this.#listener.noteProofs(proofsAfter(journal, earlier));
  }
}

const isChange = ({ changedAt }: Revocation): boolean => changedAt !== undefined;

/** One revocation that stands for all of these. */
function everythingAfter(revocations: Revocation[]): Revocation {
  return { changedAt: revocations.findLast(isChange)?.changedAt };
}
