import { LRUCache } from 'lru-cache';
import {
  LdapClient,
  type LdapClientOptions,
  type LdapEntry,
  LdapError,
  type SearchOptions,
} from '../../index';
import { warnOnce } from '../../common/warning';
import { WorkInFlight } from '../../common/work-in-flight';
import { digest } from './digest';
import { isOwnServer, noteOwnServers } from './own-servers';
import type { Account, Settings } from './settings';
import { passTlsThrough, translateTls } from './tls-options';

const MAX_SERVERS = 256;
const MAX_POOLED_ACCOUNTS = 16;
/** Jest warns if a run has not exited after one second, so this is shorter. */
const OWN_SERVER_IDLE_MS = 500;

/** The clients for one set of connection options. */
export class Clients {
  /** This client has no service account. It checks passwords, and searches anonymously or with `bindAs`. */
  readonly anonymous: LdapClient;
  readonly #connection: LdapClientOptions;
  readonly #byAccount = new Map<string, LdapClient>();
  readonly #logins = new WorkInFlight();
  readonly #discard: () => void;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(connection: LdapClientOptions, discard: () => void) {
    this.anonymous = new LdapClient(connection);
    this.#connection = connection;
    this.#discard = discard;
  }

  /** Searches as a service account. The first few accounts get their own pools; others bind for each search. */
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
    clearTimeout(this.#idleTimer);
    return this.#logins.track(login).finally(() => {
      if (this.#logins.size === 0 && [this.#connection.url].flat().some(isOwnServer))
        this.#idleTimer = setTimeout(this.#discard, OWN_SERVER_IDLE_MS).unref();
    });
  }

  async close(): Promise<void> {
    await this.#logins.ended();
    clearTimeout(this.#idleTimer);
    await Promise.all([this.anonymous, ...this.#byAccount.values()].map((client) => client.close()));
  }

  #pooledClient({ dn, password }: Account): LdapClient | undefined {
    const key = digest(dn, password);
    if (!this.#byAccount.has(key) && this.#byAccount.size < MAX_POOLED_ACCOUNTS)
      this.#byAccount.set(key, new LdapClient({ ...this.#connection, bindDN: dn, bindPassword: password }));
    return this.#byAccount.get(key);
  }
}

/** All strategies share these, because some programs make a strategy for each request and never close it. */
const byConnection = new LRUCache<string, Clients>({
  max: MAX_SERVERS,
  dispose: (clients) => void clients.close(),
});

/** Options are compared by content, since an options function makes new ones every time. */
export function clientsFor(settings: Settings): Clients {
  const { connection, tls, hasUnusedTlsOptions } = settings;
  const key = digest(connection, tls, hasUnusedTlsOptions);
  const known = byConnection.get(key);
  if (known) return known;

  noteOwnServers();
  const discard = (): void => {
    if (byConnection.peek(key) === clients) byConnection.delete(key);
  };
  const clients = createClients(settings, discard);
  byConnection.set(key, clients);
  if (hasUnusedTlsOptions) {
    process.emitWarning(
      `server.tlsOptions do not turn TLS on for ${String(connection.url)}. Use ldaps://, or set server.starttls.`,
      { code: 'LDAP_TLS_OPTIONS_IGNORED' },
    );
  }
  return clients;
}

/** Node accepts more than our `tls` option does, such as an empty list of CAs or a certificate with no key. */
function createClients({ connection, tls }: Settings, discard: () => void): Clients {
  if (!tls) return new Clients(connection, discard);
  const asNodeWould = (): Clients => new Clients({ ...connection, tls: passTlsThrough(tls) }, discard);
  const translated = translateTls(tls);
  if (!translated) return asNodeWould();
  try {
    return new Clients({ ...connection, tls: translated }, discard);
  } catch (error) {
    let clients: Clients;
    try {
      clients = asNodeWould();
    } catch {
      throw error; // Our message is clearer than OpenSSL's.
    }
    if (tls.link.verifyServerCert !== false)
      warnOnce(`server.tlsOptions go to Node as they are, but check them: ${(error as Error).message}`);
    return clients;
  }
}
