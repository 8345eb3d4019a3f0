import type { ServiceAccount } from '../../config/directory-settings';
import type { Connection } from '../../ldap/transport/connection';
import { accountKey, currentPassword } from './service-bind';

/** For this long, an accepted password is reused to open bind connections, without calling `bindPassword` again. */
const REUSE_MS = 1000;

type Connect = (account: ServiceAccount, password: string) => Promise<Connection>;

/** Opens one server's connections as service accounts, with few refused binds and few calls of `bindPassword`. */
export class ServiceLogins {
  readonly #connect: Connect;
  readonly #timeoutMs: number;
  readonly #first = new Map<string, Promise<Connection>>();
  readonly #accepted = new Map<string, string>();

  /** `timeoutMs` is the limit for a `bindPassword` function. */
  constructor(connect: Connect, timeoutMs: number) {
    this.#connect = connect;
    this.#timeoutMs = timeoutMs;
  }

  /** Connections that are requested together wait for the first, so that a refused password is sent only once. */
  open(account: ServiceAccount, mayReusePassword: boolean): Promise<Connection> {
    const key = accountKey(account);
    const open = (): Promise<Connection> => this.#open(key, account, mayReusePassword);
    const first = this.#first.get(key);
    if (first) return first.then(open);
    const opening = open().finally(() => this.#first.delete(key));
    this.#first.set(key, opening);
    return opening;
  }

  async #open(key: string, account: ServiceAccount, mayReusePassword: boolean): Promise<Connection> {
    const recent = mayReusePassword ? this.#accepted.get(key) : undefined;
    try {
      const password = recent ?? (await currentPassword(account, this.#timeoutMs));
      const connection = await this.#connect(account, password);
      if (!recent) {
        this.#accepted.set(key, password);
        setTimeout(() => this.#accepted.delete(key), REUSE_MS).unref();
      }
      return connection;
    } catch (error) {
      this.#accepted.delete(key);
      throw error;
    }
  }
}
