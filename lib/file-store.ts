import { resolve } from 'node:path';
import type * as Lmdb from 'lmdb';
import { defineStore, type SharedStore } from './common/shared-store';
import { LmdbConnection } from './cache/stores/lmdb';
import { integer, options, text } from './config/checks';
import { requirePeer } from './common/optional-peer';

/** The options of `fileStore`. */
export interface FileStoreOptions {
  /** The cache file, on a local disk, or an existing folder to keep it in. A `-lock` file is created beside it. */
  path: string;
  /** The size limit for all entries together. Those nearest to expiry are dropped first. @defaultValue 500000 */
  maxBytes?: number | undefined;
}

const fileOptions = options({ path: text, maxBytes: integer(1, Number.MAX_SAFE_INTEGER) });

/**
 * A store for `sharedCache` that the processes of one machine share. It needs the package `lmdb`.
 *
 * @example sharedCache: { store: fileStore({ path: '/var/cache/intranet/ldap' }), secret }
 */
export function fileStore(given: FileStoreOptions): SharedStore {
  const { path, maxBytes = 500_000 } = fileOptions(given, '');
  const absolutePath = resolve(text(path, 'path'));
  const { open } = requirePeer('lmdb', 'fileStore') as typeof Lmdb;
  return defineStore('file', () => new LmdbConnection(open, absolutePath, maxBytes));
}
