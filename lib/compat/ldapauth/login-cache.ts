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

interface Remembered {
  login: Login;
  /** The same for every spelling of the user's name. */
  owner: string;
  verifier: Buffer;
}

const keyOf = (settings: Settings, username: string): string => digest(settings, username);
const verifierOf = (owner: string, password: string): Buffer => Buffer.from(digest(owner, password));

/** What `server.cache` turns on. A login answers only for the settings, service account included, that it ran under. */
export class LoginCache {
  readonly #logins = new LRUCache<string, Remembered>({ max: MAX_LOGINS });

  get(settings: Settings, { username, password }: Credentials): Login | undefined {
    const known = this.#logins.get(keyOf(settings, username));
    if (!known || performance.now() - known.login.startedAt >= TTL_MS) return undefined;
    return timingSafeEqual(known.verifier, verifierOf(known.owner, password)) ? known.login : undefined;
  }

  /** Of two passwords for one user, only the one that was proved later stays. */
  set(settings: Settings, { username, password }: Credentials, login: Login): void {
    const owner = digest(settings.connection.url, login.entry.dn);
    const verifier = verifierOf(owner, password);
    const rivals = [...this.#logins].filter(
      ([, other]) => other.owner === owner && !timingSafeEqual(other.verifier, verifier),
    );
    if (rivals.some(([, rival]) => rival.login.startedAt > login.startedAt)) return;
    for (const [key] of rivals) this.#logins.delete(key);
    this.#logins.set(keyOf(settings, username), { login, owner, verifier });
  }
}
