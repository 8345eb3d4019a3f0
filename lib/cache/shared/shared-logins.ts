import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { CacheEntry, Loaded } from '../cache';
import type { Account, LoginRecord } from '../login-record';
import { contradicts, type Proof } from './journal';
import type { SharedNamespace } from './namespace';

const REMEMBERED_PROOFS = 4096;

/** There is one for each user, so a new password replaces the old one under every spelling of the name. */
interface PasswordRecord {
  verifier: string;
  /** Ties the password to the version of the entry that it was proved against. */
  stamp: string | undefined;
}

/** By id, since replicas agree on it, and two directories with the same DN do not. */
export function proofOf({ id, dn }: Account, verifier: string): Proof {
  return { dn, account: hash('sha256', id, 'base64').slice(0, 11), verifier: verifier.slice(0, 11) };
}

/** Logins in the shared cache: a record from name to account, and one from account to password. */
export class SharedLogins<A extends Account> {
  readonly accounts: SharedNamespace<A>;
  readonly #passwords: SharedNamespace<PasswordRecord>;
  readonly #heard = new LRUCache<string, { proof: Proof; at: number }>({ max: REMEMBERED_PROOFS });

  constructor(accounts: SharedNamespace<A>) {
    this.accounts = accounts;
    this.#passwords = accounts.sibling('passwords');
  }

  async read(
    name: string,
    matches: (record: LoginRecord<A>) => boolean,
  ): Promise<Loaded<LoginRecord<A>> | undefined> {
    const found = await this.accounts.read(name);
    const password = found && (await this.#passwords.read(passwordKey(found.value)));
    const record = found && password && { account: found.value, verifier: password.value.verifier };
    const isProved =
      record &&
      password.value.stamp === found.value.stamp &&
      matches(record) &&
      !this.isOutdated(record, password.loadedAt);
    if (!(await this.accounts.accepts(isProved ? found : undefined)) || !record) return undefined;
    return { value: record, tags: found.tags, loadedAt: Math.min(found.loadedAt, password.loadedAt) };
  }

  /**
   * Shares a login that the directory has just accepted, and makes sure that no process keeps another password.
   * `isChange`: this process knew another one.
   */
  async write(
    name: string,
    entry: CacheEntry<Required<LoginRecord<A>>>,
    position: string | undefined,
    isChange: boolean,
  ): Promise<void> {
    const { shared } = this.accounts;
    const { account, verifier } = entry.value;
    const proof = proofOf(account, verifier);

    const stored = await this.#passwords.read(passwordKey(account));
    const differs = stored !== undefined && stored.value.verifier !== verifier;
    if (this.isOutdated(entry.value, entry.loadedAt) || (differs && stored.loadedAt > entry.loadedAt)) {
      await this.revokeAll(proof);
      return;
    }
    const [isWritten] = await Promise.all([
      this.#passwords.write(
        passwordKey(account),
        { ...entry, value: { verifier, stamp: account.stamp } },
        position,
        proof,
      ),
      this.accounts.write(name, { ...entry, value: account }, position),
    ]);
    if (isChange || differs || !isWritten) await shared.revoke({ proof });
    else shared.announce(proof);
  }

  /** Where two passwords were proved and their order is in doubt, neither is kept. */
  revokeAll(proof: Proof): Promise<void> {
    return this.accounts.shared.revoke({ proof: { ...proof, verifier: '' } });
  }

  hear(proof: Proof): void {
    this.#heard.set(proof.account, { proof, at: performance.now() });
  }

  /** Whether some process has proved another password since `time`. */
  isOutdated({ account, verifier }: LoginRecord<A>, time: number): boolean {
    const proof = proofOf(account, verifier ?? '');
    const heard = this.#heard.get(proof.account);
    return heard !== undefined && heard.at >= time && contradicts(heard.proof, proof);
  }
}

const passwordKey = ({ id, dn }: Account): string => `${id}\0${dn}`;
