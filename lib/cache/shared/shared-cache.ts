import { LdapError, messageOf } from '../../common/errors';
import { withDeadline } from '../../common/maybe-async';
import { WorkInFlight } from '../../common/work-in-flight';
import type { CacheEntry } from '../cache';
import type { SharedCacheStats } from '../stats';
import { Verifiers } from '../logins/verifier';
import { GuardedStore, READ_LIMIT_MS, WRITE_LIMIT_MS } from './guarded-store';
import { eventsAfter, type Proof, type Revocation, voids } from './journal';
import { type JournalListener, JournalSync } from './journal-sync';
import { Sealer } from './sealer';
import type { SharedStore } from '../../common/shared-store';

/** How long after start-up a request may wait for the store's first answer. */
const STARTUP_WAIT_MS = 1000;
/** A record dated further ahead than this is ignored: its writer's clock would make it live too long. */
const MAX_CLOCK_SKEW_MS = 5000;

/** The content of a stored record. */
interface SharedRecord<V> {
  value: V;
  tags: readonly string[];
  /** When the directory was asked, by the wall clock. */
  loadedAt: number;
  /** For how long after `loadedAt` a short-lived record answers. The store drops it then, too. */
  trustedMs?: number;
  /** The id of the journal's last event at `loadedAt`. */
  position: string;
  /** Present on the record of a password. */
  proof?: Proof;
}

/** Sealed records in a store that other processes use too. No method here fails a request or holds it long. */
export class SharedCache {
  readonly verifiers: Verifiers;
  readonly #store: GuardedStore;
  readonly #sealer: Sealer;
  readonly #sync: JournalSync;
  readonly #started: Promise<unknown>;
  readonly #startedAt = performance.now();
  readonly #writes = new WorkInFlight();

  constructor(store: SharedStore, secret: Buffer, listener: JournalListener) {
    this.#store = new GuardedStore(store);
    this.#sealer = new Sealer(secret);
    this.#sync = new JournalSync(this.#store, this.#sealer, listener);
    this.verifiers = new Verifiers(this.#sealer.deriveKey('passwords'));
    this.#started = this.#sync.sync().catch(() => undefined);
  }

  get stats(): SharedCacheStats {
    return { ...this.#store.stats };
  }

  /**
   * At start-up, a wait for the store's first answer. That answer empties the in-process caches, so earlier loads
   * would be wasted.
   */
  get starting(): Promise<unknown> | undefined {
    if (this.#store.stats.state !== 'unknown') return undefined;
    const waitMs = this.#startedAt + STARTUP_WAIT_MS - performance.now();
    if (waitMs <= 0) return undefined;
    return withDeadline(this.#started, waitMs, () => new Error()).catch(() => undefined);
  }

  /**
   * The id of the journal's last event; `undefined` while the store is down. Take it before asking the directory, and
   * pass it to `write`.
   */
  get position(): string | undefined {
    return this.#store.isUp ? this.#sync.journal.events.at(-1)?.id : undefined;
  }

  /** A record that opens, is younger than `ttlMs` and has not been revoked. */
  async read<V>(key: string, ttlMs: number): Promise<(CacheEntry<V> & { proof?: Proof }) | undefined> {
    if (!this.#store.isUp) return undefined;
    const name = this.#sealer.nameOf(key);
    const sealed = await this.#store.run(READ_LIMIT_MS, (store) => store.get(name)).catch(() => undefined);
    if (!sealed) return undefined;
    const record = this.#sealer.open(name, sealed) as SharedRecord<V> | undefined;
    if (!record) {
      this.#store.stats.rejected++;
      return undefined;
    }

    const { value, tags, proof, trustedMs = Infinity } = record;
    const ageMs = Date.now() - record.loadedAt;
    if (ageMs >= Math.min(ttlMs, trustedMs) || ageMs < -MAX_CLOCK_SKEW_MS) return undefined;
    const later = eventsAfter(this.#sync.journal, record.position);
    if (!later) return undefined; // The journal does not reach back far enough to vouch for the record.
    const isRevoked = [...later, ...this.#sync.unsent].some((event) => voids(event, tags, proof));
    if (isRevoked) return undefined;
    const loadedAt = performance.now() - Math.max(ageMs, 0);
    return { value, tags, proof, loadedAt, trustedUntil: loadedAt + trustedMs };
  }

  /** Resolves to whether the store took the record. */
  async write<V>(
    key: string,
    entry: CacheEntry<V>,
    ttlMs: number,
    position?: string,
    proof?: Proof,
  ): Promise<boolean> {
    const ageMs = performance.now() - entry.loadedAt;
    const trustedMs = (entry.trustedUntil ?? Infinity) - entry.loadedAt;
    const leftMs = Math.min(ttlMs, trustedMs) - ageMs;
    if (position === undefined || !this.#store.isUp || leftMs <= 0) return false;
    const name = this.#sealer.nameOf(key);
    const { value, tags } = entry;
    const record: SharedRecord<V> = {
      value,
      tags,
      loadedAt: Math.floor(Date.now() - ageMs),
      trustedMs: trustedMs < ttlMs ? Math.floor(trustedMs) : undefined,
      position,
      proof,
    };
    const sealed = this.#sealer.seal(name, record);
    try {
      await this.#store.run(WRITE_LIMIT_MS, (store) => store.set(name, sealed, Math.ceil(leftMs)));
      this.#store.stats.writes++;
      return true;
    } catch {
      return false;
    }
  }

  /** Runs writes off the request's path. `close` waits for them. */
  inBackground(work: Promise<unknown>): void {
    void this.#writes.track(work);
  }

  count(outcome: 'hits' | 'misses'): void {
    this.#store.stats[outcome]++;
  }

  announce(proof: Proof): void {
    this.#sync.announce(proof);
  }

  async revoke(revocation: Revocation): Promise<void> {
    try {
      await this.#sync.publish(revocation);
    } catch (cause) {
      throw new LdapError(
        'UNAVAILABLE',
        `The shared cache cannot be reached, so other processes may still hold what this one forgot: ${messageOf(cause)}`,
        { cause },
      );
    }
  }

  async close(): Promise<void> {
    await this.#writes.ended();
    await this.#sync.stop();
    await this.#store.close();
  }
}
