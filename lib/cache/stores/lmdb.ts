import type { open as openLmdb, RootDatabase } from 'lmdb';
import { messageOf } from '../../common/errors';
import type { StoreConnection } from '../../common/shared-store';
import { DAMAGE, LmdbFile } from './lmdb-file';
import { isDamaged } from './lmdb-trial';
import { LmdbWriter } from './lmdb-writer';

// Keys, by their first element: ['record', name] holds the expiry time and then the value; ['expiry', time, name]
// orders the records for eviction; ['bytes'] is their total size; ['journal', name] is never evicted.
type Key = [string, ...(string | number)[]];
type Database = RootDatabase<Buffer, Key>;

const TOTAL: Key = ['bytes'];
const NUMBER_BYTES = 8;
const EMPTY = Buffer.alloc(0);

function numberBytes(value: number): Buffer {
  const bytes = Buffer.alloc(NUMBER_BYTES);
  bytes.writeDoubleBE(value);
  return bytes;
}

const numberIn = (bytes: Buffer | undefined): number =>
  bytes && bytes.length >= NUMBER_BYTES ? bytes.readDoubleBE() || 0 : 0;

/** A store in one LMDB file, which the processes of a machine open together. */
export class LmdbConnection implements StoreConnection {
  readonly #open: typeof openLmdb;
  readonly #path: string;
  readonly #maxBytes: number;
  readonly #writer = new LmdbWriter<Database>((work) => this.#use(work));
  #opened: { file: LmdbFile; database: Promise<Database>; damage?: Error } | undefined;
  #closing: Promise<void> | undefined;

  constructor(open: typeof openLmdb, path: string, maxBytes: number) {
    this.#open = open;
    this.#path = path;
    this.#maxBytes = maxBytes;
  }

  get(key: string): Promise<Buffer | undefined> {
    return this.#use((database) => latest(database, ['record', key])?.subarray(NUMBER_BYTES));
  }

  async set(key: string, value: Buffer, ttlMs: number): Promise<void> {
    const expiresAt = Date.now() + ttlMs;
    await this.#writer.write((database) => {
      let total = numberIn(database.get(TOTAL)) - remove(database, key);
      const record = Buffer.concat([numberBytes(expiresAt), value]);
      const size = sizeOf(key, record);
      if (size <= this.#maxBytes) {
        total = this.#makeRoom(database, total, size) + size;
        database.putSync(['record', key], record);
        database.putSync(['expiry', expiresAt, key], EMPTY);
      }
      database.putSync(TOTAL, numberBytes(total));
    });
  }

  getJournal(key: string, length?: number): Promise<Buffer | undefined> {
    return this.#use((database) => latest(database, ['journal', key])?.subarray(0, length));
  }

  swapJournal(key: string, expected: Buffer | undefined, next: Buffer): Promise<boolean> {
    return this.#writer.write((database) => {
      if (!(database.get(['journal', key]) ?? EMPTY).equals(expected ?? EMPTY)) return false;
      database.putSync(['journal', key], next);
      return true;
    });
  }

  async close(): Promise<void> {
    const database = this.#opened?.database;
    this.#opened = undefined;
    if (database) {
      this.#closing = database.then(
        (opened) => opened.close(),
        () => undefined,
      );
    }
    await this.#closing;
  }

  /** Drops what has expired, and then what would expire first. Returns the size of the rest. */
  #makeRoom(database: Database, total: number, needed: number): number {
    const now = Date.now();
    for (let rest = total; ;) {
      const [oldest] = database.getKeys({ start: ['expiry'], end: ['expiry', Infinity], limit: 1 });
      if (!oldest) return 0;
      const [, expiresAt, key] = oldest;
      if (Number(expiresAt) > now && rest + needed <= this.#maxBytes) return rest;
      rest -= remove(database, String(key));
      database.removeSync(oldest);
    }
  }

  async #use<T>(work: (database: Database) => T | Promise<T>): Promise<T> {
    try {
      if (!this.#opened?.file.isIntact) await this.close();
      if (!this.#opened) {
        const file = new LmdbFile(this.#path);
        this.#opened = { file, database: this.#openDatabase(file) };
      }
      if (this.#opened.damage) throw this.#opened.damage;
      return await work(await this.#opened.database);
    } catch (cause) {
      // Damage is remembered: it does not heal, and lmdb writes to standard error each time that it meets some.
      if (this.#opened && /MDB_(?:CORRUPTED|PAGE_NOTFOUND)/.test(messageOf(cause)))
        this.#opened.damage = cause as Error;
      // lmdb attaches a second promise to a failed commit, whose unhandled rejection would end the process.
      (cause as { commitError?: Promise<unknown> }).commitError?.catch(() => undefined);
      const advice = 'Check the disk and the permissions; if it is damaged, delete it and its -lock file.';
      throw new Error(`Cannot use ${this.#path}: ${messageOf(cause)}. ${advice}`, { cause });
    }
  }

  async #openDatabase(file: LmdbFile): Promise<Database> {
    // Awaited even for a new file, so that the caller has set `#opened` before the catch below clears it.
    const hasDamage = await (file.isNew ? false : isDamaged(file.path));
    if (hasDamage) throw new Error(DAMAGE);
    try {
      return this.#open<Buffer, Key>({
        path: file.path,
        noSubdir: true,
        encoding: 'binary',
        overlappingSync: false,
      });
    } catch (error) {
      // The failure may be temporary, so the next use tries again.
      this.#opened = undefined;
      throw error;
    }
  }
}

/** lmdb keeps a snapshot for a whole turn of the event loop, which may predate another process's write. */
function latest(database: Database, key: Key): Buffer | undefined {
  database.resetReadTxn();
  return database.get(key);
}

const sizeOf = (key: string, record: Buffer): number => key.length + record.length;

/** Returns the bytes freed. */
function remove(database: Database, key: string): number {
  const record = database.get(['record', key]);
  if (!record) return 0;
  database.removeSync(['expiry', numberIn(record), key]);
  database.removeSync(['record', key]);
  return sizeOf(key, record);
}
