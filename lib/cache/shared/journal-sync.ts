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
  /** `isPast` says that this process was not listening when the revocation was published. */
  revoke(revocation: Revocation, isPast: boolean): void;
  /** `proofs` is `undefined` if some were missed. */
  noteProofs(proofs: Proof[] | undefined): void;
}

/** Keeps this process's copy of the journal current, and sends what the process has to add. */
export class JournalSync {
  journal = EMPTY_JOURNAL;
  /** The revocations that the store does not have yet. They outlast an outage, and void shared records meanwhile. */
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
    this.#unsentProofs.push(proof);
    if (this.#unsentProofs.length >= MAX_PROOFS / 2) this.sync().catch(() => undefined);
    this.#timer?.ref();
  }

  /**
   * Resolves after an exchange with the store that began after this call. Callers share exchanges, and no two
   * overlap.
   */
  sync(): Promise<void> {
    this.#queued ??= this.#enqueue();
    return this.#queued;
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
    // The timer keeps a short script alive until its news is sent, but not while the store is down.
    if (!this.#hasNews || !this.#store.isUp) this.#timer.unref();
  }

  async #exchange(): Promise<void> {
    for (let attempt = 1; attempt <= MAX_SWAPS; attempt++) {
      const startedAt = performance.now();
      const sealed = await this.#read();
      const readMs = performance.now() - startedAt;
      if (await this.#merge(sealed)) {
        this.#judgeSpeed(readMs);
        return;
      }
      // Another process wrote first, so back off and try again.
      await sleep(Math.random() * 5 * attempt);
    }
    const error = new Error('Other processes keep changing the journal first.');
    this.#store.markDown(error);
    throw error;
  }

  #judgeSpeed(readMs: number): void {
    // The first read includes connecting, so it may be slow.
    if (readMs <= READ_LIMIT_MS || this.#store.stats.state === 'unknown') this.#store.markUp();
    else
      this.#store.markDown(new Error(`A read took ${Math.round(readMs)} ms; the limit is ${READ_LIMIT_MS}.`));
  }

  /** Reads the stored journal. If its header is unchanged, the rest is not fetched. */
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

  /** Adopts the stored journal, and appends our news to it. Resolves to false if another process wrote meanwhile. */
  async #merge(sealed: Buffer | undefined): Promise<boolean> {
    const stored = this.#open(sealed);
    // Revocations may have been lost with the journal, so no record from before can be trusted.
    const isLost = wasRolledBack(stored, this.journal);
    if (!isLost) this.#adopt(stored, sealed);
    if (!isLost && !this.#hasNews) return true;

    const revocations = this.unsent;
    const proofs = [...this.#unsentProofs];
    const next = extend(stored, this.journal, isLost ? [EVERYTHING, ...revocations] : revocations, proofs);
    const resealed = this.#sealer.seal(this.#name, next);
    // If the swap fails, the next exchange must read the whole journal, whatever its header.
    this.#sealed = undefined;
    const swap = (store: StoreConnection): Promise<boolean> =>
      store.swapJournal(this.#name, sealed, resealed);
    const isSwapped = await this.#store.run(WRITE_LIMIT_MS, swap, !this.#hasNews);
    if (!isSwapped) return false;

    this.unsent = this.unsent.filter((revocation) => !revocations.includes(revocation));
    this.#unsentProofs = this.#unsentProofs.slice(proofs.length);
    this.#adopt(next, resealed);
    return true;
  }

  /** A journal that is missing or cannot be decrypted counts as empty. */
  #open(sealed: Buffer | undefined): Journal {
    if (!sealed) return EMPTY_JOURNAL;
    if (sealed === this.#sealed) return this.journal;
    return (this.#sealer.open(this.#name, sealed) as Journal | undefined) ?? EMPTY_JOURNAL;
  }

  /** Makes `journal` ours, and tells the listener what is new in it. */
  #adopt(journal: Journal, sealed: Buffer | undefined): void {
    const earlier = this.journal;
    this.journal = journal;
    this.#sealed = sealed;
    if (journal === earlier) return;
    const news = eventsAfter(journal, earlier.events.at(-1)?.id);
    // Without `news`, events may have been missed, so everything is revoked. The remaining changes are replayed for
    // their shadows.
    const events = news ?? [EVERYTHING, ...journal.events.filter(isChange)];
    for (const event of events) this.#listener.revoke(event, !news);
    if (earlier !== EMPTY_JOURNAL) this.#listener.noteProofs(proofsAfter(journal, earlier));
  }
}

const isChange = ({ changedAt }: Revocation): boolean => changedAt !== undefined;

/** One revocation of everything, which replaces a backlog that has grown too long. */
function everythingAfter(revocations: Revocation[]): Revocation {
  return { changedAt: revocations.findLast(isChange)?.changedAt };
}
