import { LRUCache } from 'lru-cache';
import {
  LdapClient,
  type LdapClientOptions,
  type LdapEntry,
  LdapError,
  type SearchOptions,
} from '../../index';
import { digest } from './digest';
import type { Account, Settings } from './settings';

const MAX_SERVERS = 256;
const MAX_POOLED_ACCOUNTS = 16;

/** The clients for one set of connection options. */
export class Clients {
  /** Has no account of its own: it checks passwords, and searches anonymously or on borrowed credentials. */
  readonly anonymous: LdapClient;
  readonly #connection: LdapClientOptions;
  readonly #byAccount = new Map<string, LdapClient>();
  readonly #logins = new Set<Promise<unknown>>();

  constructor(connection: LdapClientOptions) {
    this.anonymous = new LdapClient(connection);
    this.#connection = connection;
  }

  /** Searches as a service account. The first few get pools of their own, and any others bind for each search. */
  async searchAs(account: Account | undefined, search: SearchOptions): Promise<LdapEntry[]> {
    const client = account ? this.#pooledClient(account) : this.anonymous;
    if (client) return client.search(search);
    try {
      return await this.anonymous.search({ ...search, bindAs: account });
    } catch (error) {
      if (!(error instanceof LdapError) || error.status !== 401) throw error;
      const message = 'The directory refused the service account. Check bindDN and bindCredentials.';
      throw new LdapError('SERVICE_BIND_FAILED', message, { cause: error.cause });
    }
  }

  /** Keeps the clients open until `login` ends. */
  hold<T>(login: Promise<T>): Promise<T> {
    this.#logins.add(login);
    return login.finally(() => this.#logins.delete(login));
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#logins);
    await Promise.all([this.anonymous, ...this.#byAccount.values()].map((client) => client.close()));
  }

  #pooledClient({ dn, password }: Account): LdapClient | undefined {
    const key = digest(dn, password);
    if (!this.#byAccount.has(key) && this.#byAccount.size < MAX_POOLED_ACCOUNTS)
      this.#byAccount.set(key, new LdapClient({ ...this.#connection, bindDN: dn, bindPassword: password }));
    return this.#byAccount.get(key);
  }
}

/** Shared by all strategies, because some programs make a new one for each request, and none closes them. */
const byConnection = new LRUCache<string, Clients>({
  max: MAX_SERVERS,
  dispose: (clients) => void clients.close(),
});

/** Options are compared by content, since an options function makes new ones every time. */
export function clientsFor({ connection, hasIdleTlsOptions }: Settings): Clients {
  const key = digest(connection, hasIdleTlsOptions);
  const known = byConnection.get(key);
  if (known) return known;

  const clients = new Clients(connection);
  byConnection.set(key, clients);
  if (hasIdleTlsOptions) {
    process.emitWarning(
      `server.tlsOptions do not turn TLS on for ${String(connection.url)}. Use ldaps://, or set server.starttls.`,
      { code: 'LDAP_TLS_OPTIONS_IGNORED' },
    );
  }
  return clients;
}
