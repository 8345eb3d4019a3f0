import type * as FileStoreModule from '../../../file-store';
import { LdapError, LdapPooledStrategy, type StrategyOptions } from '../../../index';
import type { Source } from '../access/policy';
import type { ServerSettings } from '../directives/mod-ldap';
import type { ApacheRouterOptions } from '../options';
import { ApacheConfigError, blame, type Problems, type Warn } from '../problems';
import { toStrategyOptions } from './translate';

/** A router's strategies: one for each distinct set of LDAP settings, so that equal sections share a cache. */
export class Strategies {
  readonly #byKey = new Map<string, LdapPooledStrategy>();
  readonly #translate: (source: Source) => StrategyOptions;
  readonly #sharedCache: StrategyOptions['sharedCache'];
  #isClosed = false;

  constructor(server: ServerSettings, given: ApacheRouterOptions, warn: Warn, problems: Problems) {
    this.#translate = (source) => toStrategyOptions(source, server, given, warn);
    this.#sharedCache = problems.attempt(() => toSharedCache(server, given));
  }

  all(): LdapPooledStrategy[] {
    return [...this.#byKey.values()];
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.all().map((strategy) => strategy.close()));
  }

  for(source: Source): LdapPooledStrategy {
    if (this.#isClosed) throw new LdapError('UNAVAILABLE', 'The router has been closed.');
    const { url, bindsAsUser, bindPattern } = source.ldap;
    const options = this.#translate(source);
    const key = keyOf([options, bindsAsUser, String(bindPattern?.pattern), bindPattern?.template]);
    const named = { ...options, name: `apache-${this.#byKey.size + 1}`, sharedCache: this.#sharedCache };
    const subject = 'The LDAP settings around this AuthLDAPURL';
    const strategy = this.#byKey.get(key) ?? blame(url.place, subject, () => new LdapPooledStrategy(named));
    this.#byKey.set(key, strategy);
    return strategy;
  }
}

/** Equal settings give equal keys, in whatever order they were written. */
function keyOf(settings: unknown): string {
  return JSON.stringify(settings, (_name, value: unknown) =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([left], [right]) => (left < right ? -1 : 1)))
      : value,
  );
}

function toSharedCache(server: ServerSettings, given: ApacheRouterOptions): StrategyOptions['sharedCache'] {
  const { sharedCacheFile: file, sharedCacheBytes: maxBytes } = server;
  const { store, secret } = given.sharedCache ?? {};
  if (store) {
    if (!secret) throw new TypeError('sharedCache.secret is required with sharedCache.store');
    return { store, secret };
  }
  if (!file || maxBytes === 0) return undefined;
  const remedy = 'Set options.sharedCache.secret, the same in every process.';
  if (!secret) throw new ApacheConfigError(file.place, `LDAPSharedCacheFile needs a secret. ${remedy}`);

  return blame(file.place, 'LDAPSharedCacheFile', () => {
    // lmdb is optional, and only this directive needs it.
    const { fileStore } = require('../../../file-store') as typeof FileStoreModule;
    return { store: fileStore({ path: file.path, maxBytes }), secret };
  });
}
