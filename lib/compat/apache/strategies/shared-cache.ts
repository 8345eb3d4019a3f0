import type * as FileStoreModule from '../../../file-store';
import type { StrategyOptions } from '../../../index';
import type { ServerSettings } from '../directives/mod-ldap';
import type { ApacheRouterOptions } from '../options';
import { ApacheConfigError, blame } from '../problems';

export type SharedCache = StrategyOptions['sharedCache'];

export function toSharedCache(server: ServerSettings, given: ApacheRouterOptions): SharedCache {
  const { sharedCacheFile: file, sharedCacheBytes: maxBytes } = server;
  const { store, secret } = given.sharedCache ?? {};
  if (store) {
    if (!secret) throw new TypeError('sharedCache.secret is required with sharedCache.store');
    return { store, secret };
  }
  if (!file || maxBytes === 0) return undefined;
  if (!secret) {
    throw new ApacheConfigError(
      file.place,
      'LDAPSharedCacheFile needs a secret to protect the file. Set options.sharedCache.secret, the same in every process.',
    );
  }

  return blame(file.place, 'LDAPSharedCacheFile', () => {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- lmdb is optional, and only this directive needs it
    const { fileStore } = require('../../../file-store') as typeof FileStoreModule;
    return { store: fileStore({ path: file.path, maxBytes }), secret };
  });
}
