import { timingSafeEqual } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { LdapEntry } from '../../index';
import type { Credentials } from './credentials';
import { digest } from './digest';
import type { Settings } from './settings';

const MAX_LOGINS = 100;
const TTL_MS = 300_000;

/** What the directory said during one successful login. */
export interface Login {
  startedAt: number;
  entry: LdapEntry;
  groups?: { filter: string; entries: LdapEntry[] };
}

interface CachedLogin {
  login: Login;
  /** A digest of the servers and the DN, which is equal for every spelling of the user's name. */
  owner: string;
  verifier: Buffer;
}

const keyOf = (settings: Settings, username: string): string => digest(settings, username);
const verifierOf = (owner: string, password: string): Buffer => Buffer.from(digest(owner, password));

/** The cache behind `server.cache`. A login is reused only under the same settings and service account. */
export class LoginCache {
  readonly #logins = new LRUCache<string, CachedLogin>({ max: MAX_LOGINS });

  get(settings: Settings, { username, password }: Credentials): Login | undefined {
    const known = this.#logins.get(keyOf(settings, username));
    if (!known || performance.now() - known.login.startedAt >= TTL_MS) return undefined;
    return timingSafeEqual(known.verifier, verifierOf(known.owner, password)) ? known.login : undefined;
  }

  /** Of two passwords for one user, only the one whose login started later is kept. */
  set(settings: Settings, { username, password }: Credentials, login: Login): void {
    const owner = digest(settings.connection.url, login.entry.dn);
    const verifier = verifierOf(owner, password);
    const otherPasswords = [...this.#logins].filter(
      ([, other]) => other.owner === owner && !timingSafeEqual(other.verifier, verifier),
    );
    if (otherPasswords.some(([, other]) => other.login.startedAt > login.startedAt)) return;
    for (const [key] of otherPasswords) this.#logins.delete(key);
    this.#logins.set(keyOf(settings, username), { login, owner, verifier });
  }
}
