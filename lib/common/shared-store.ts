import { sharedKey } from './process-wide';

/** What the shared cache needs of a store. The store is not trusted, and sees only opaque keys and values. */
export interface StoreConnection {
  get(key: string): Promise<Buffer | undefined>;
  /** The store may drop the value early, but should not keep it longer. */
  set(key: string, value: Buffer, ttlMs: number): Promise<void>;
  /** Reads the journal, a value that does not expire. With `length`, only its first bytes. */
  getJournal(key: string, length?: number): Promise<Buffer | undefined>;
  /** Replaces the journal if it still equals `expected`. Resolves to whether it did. */
  swapJournal(key: string, expected: Buffer | undefined, next: Buffer): Promise<boolean>;
  close(): Promise<void>;
}

/** Where a shared cache is kept. Make one with `fileStore` or `redisStore`. */
export interface SharedStore {
  readonly kind: 'file' | 'redis';
}

const CONNECT = sharedKey('store');

type Connectable = SharedStore & Record<symbol, (() => StoreConnection) | undefined>;

/** The store shows nothing but its kind, since a Redis URL may hold a password. */
export function defineStore(kind: SharedStore['kind'], connect: () => StoreConnection): SharedStore {
  return Object.defineProperty({ kind }, CONNECT, { value: connect });
}

export function isStore(value: unknown): value is SharedStore {
  return typeof (value as Connectable | undefined)?.[CONNECT] === 'function';
}

export function connectTo(store: SharedStore): StoreConnection {
  const connect = (store as Connectable)[CONNECT];
  if (!connect) throw new TypeError('This is not a store from fileStore or redisStore');
  return connect();
}
