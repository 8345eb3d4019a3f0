import fs from 'node:fs';
import { dirname, join } from 'node:path';

const OWNER_ONLY = 0o600;

// Where LMDB keeps these in each of its two meta pages, on a 64-bit little-endian machine.
const META = { magic: 24, pageSize: 48, lastPage: 144, bytes: 152 };
const MAGIC = 0xbeefc0de;
const MAX_MISSING_BYTES = 2 ** 30;

export const DAMAGE = 'it is damaged, or not a cache file';

/** LMDB's data file and lock file. LMDB maps both into memory, where a missing page would kill the process. */
export class LmdbFile {
  readonly path: string;
  readonly #identity: string;
  #size = 0;

  /** Creates the files, readable by their owner only. A file that is not an LMDB database is left untouched. */
  constructor(pathOrFolder: string) {
    const isFolder = fs.statSync(pathOrFolder, { throwIfNoEntry: false })?.isDirectory();
    this.path = isFolder ? join(pathOrFolder, 'ldap-cache') : pathOrFolder;
    fs.mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
    this.#prepare(this.path, (descriptor) => this.#checkContent(descriptor));
    this.#prepare(`${this.path}-lock`);
    this.#identity = this.#stat().identity;
  }

  get isNew(): boolean {
    return this.#stat().size === 0;
  }

  /** False once either file was deleted, replaced or cut short, after which they must be opened anew. */
  get isIntact(): boolean {
    const { identity, size } = this.#stat();
    const isIntact = identity === this.#identity && size >= this.#size;
    if (isIntact) this.#size = size;
    return isIntact;
  }

  #stat(): { identity: string; size: number } {
    const [data, lock] = ['', '-lock'].map((suffix) =>
      fs.statSync(this.path + suffix, { throwIfNoEntry: false }),
    );
    return { identity: [data?.ino, lock?.ino].join(), size: data?.size ?? 0 };
  }

  #prepare(path: string, check?: (descriptor: number) => void): void {
    // Closing a descriptor would drop the locks that LMDB holds on the file, so the lock file is opened only to create it.
    if (!check && fs.existsSync(path)) {
      fs.chmodSync(path, OWNER_ONLY);
      return;
    }
    const descriptor = fs.openSync(path, 'a+', OWNER_ONLY);
    try {
      check?.(descriptor);
      fs.fchmodSync(descriptor, OWNER_ONLY);
    } finally {
      fs.closeSync(descriptor);
    }
  }

  /** A file that was cut short is filled up with zeros, which LMDB reports as damage instead of crashing on. */
  #checkContent(descriptor: number): void {
    const readMeta = (position: number): Buffer => {
      const meta = Buffer.alloc(META.bytes);
      fs.readSync(descriptor, meta, 0, meta.length, position);
      return meta;
    };
    if (fs.fstatSync(descriptor).size === 0) return;
    const first = readMeta(0);
    const pageSize = first.readUInt32LE(META.pageSize);
    const metas = [first, readMeta(pageSize)];
    const pages = Math.max(...metas.map((meta) => Number(meta.readBigUInt64LE(META.lastPage)))) + 1;
    const missing = pages * pageSize - fs.fstatSync(descriptor).size;

    if (metas.some((meta) => meta.readUInt32LE(META.magic) !== MAGIC) || missing > MAX_MISSING_BYTES) {
      throw new Error(DAMAGE);
    }
    if (missing > 0) fs.writeSync(descriptor, Buffer.alloc(missing));
  }
}
