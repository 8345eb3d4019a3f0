import type { CacheEntry, Loaded } from '../cache';
import type { Proof } from './journal';
import type { SharedCache } from './shared-cache';

export type Confirm<V> = (entry: CacheEntry<V>, key: string) => Promise<boolean>;

/** One in-process cache's part of the shared cache. */
export class SharedNamespace<V> {
  readonly shared: SharedCache;
  readonly #scope: string;
  readonly #ttlMs: number;
  readonly #confirm: Confirm<V> | undefined;

  /** Only namespaces with an equal `scope` share records. `confirm` can veto each record that is read. */
  constructor(shared: SharedCache, scope: string, ttlMs: number, confirm?: Confirm<V>) {
    this.shared = shared;
    this.#scope = scope;
    this.#ttlMs = ttlMs;
    this.#confirm = confirm;
  }

  /** A namespace for other records that live as long as these. */
  sibling<W>(name: string): SharedNamespace<W> {
    return new SharedNamespace(this.shared, `${this.#scope} ${name}`, this.#ttlMs);
  }

  read(key: string): Promise<(CacheEntry<V> & { proof?: Proof }) | undefined> {
    return this.shared.read(`${this.#scope}\0${key}`, this.#ttlMs);
  }

  write(key: string, entry: CacheEntry<V>, position: string | undefined, proof?: Proof): Promise<boolean> {
    return this.shared.write(`${this.#scope}\0${key}`, entry, this.#ttlMs, position, proof);
  }

  /** Whether an entry that was read, if any, may answer. Counts the hit or miss. */
  async accepts(key: string, entry: CacheEntry<V> | undefined): Promise<boolean> {
    const isHit = entry !== undefined && (!this.#confirm || (await this.#confirm(entry, key)));
    this.shared.count(isHit ? 'hits' : 'misses');
    return isHit;
  }

  /** The shared answer, or else the directory's, which is then shared. */
  async through<L extends Loaded<V> | undefined>(
    key: string,
    fetch: () => Promise<L>,
    fits: (entry: CacheEntry<V>) => boolean = () => true,
  ): Promise<Loaded<V> | L> {
    const found = await this.read(key);
    const candidate = found && fits(found) ? found : undefined;
    const isHit = await this.accepts(key, candidate);
    if (isHit && candidate) return candidate;

    const { position } = this.shared;
    const startedAt = performance.now();
    const loaded = await fetch();
    if (loaded) {
      const entry = { ...loaded, loadedAt: Math.min(startedAt, loaded.loadedAt ?? startedAt) };
      this.shared.inBackground(this.write(key, entry, position));
    }
    return loaded;
  }
}
