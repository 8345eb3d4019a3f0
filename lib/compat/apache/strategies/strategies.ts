import { LdapError, LdapPooledStrategy } from '../../../index';
import type { Source } from '../access/policy';
import type { ServerSettings } from '../directives/mod-ldap';
import type { ApacheRouterOptions } from '../options';
import { blame, type Problems, type Warn } from '../problems';
import { type SharedCache, toSharedCache } from './shared-cache';
import { toStrategyOptions } from './translate';

/** A router's strategies: one for each distinct set of LDAP settings, so that equal sections share a cache. */
export class Strategies {
  readonly #byKey = new Map<string, LdapPooledStrategy>();
  readonly #server: ServerSettings;
  readonly #given: ApacheRouterOptions;
  readonly #warn: Warn;
  readonly #sharedCache: SharedCache;
  #isClosed = false;

  constructor(server: ServerSettings, given: ApacheRouterOptions, warn: Warn, problems: Problems) {
    this.#server = server;
    this.#given = given;
    this.#warn = warn;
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
    const options = toStrategyOptions(source, this.#server, this.#given, this.#warn);
    const key = keyOf([options, bindsAsUser, String(bindPattern?.pattern), bindPattern?.template]);
    const name = `apache-${this.#byKey.size + 1}`;
    const strategy =
      this.#byKey.get(key) ??
      blame(
        url.place,
        'The LDAP settings around this AuthLDAPURL',
        () => new LdapPooledStrategy({ ...options, name, sharedCache: this.#sharedCache }),
      );
    this.#byKey.set(key, strategy);
    return strategy;
  }
}

/** Equal for equal settings, in whatever order they were written. */
function keyOf(settings: unknown): string {
  return JSON.stringify(settings, (_name, value: unknown) =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([left], [right]) => (left < right ? -1 : 1)))
      : value,
  );
}
