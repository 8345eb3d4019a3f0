import { LRUCache } from 'lru-cache';
import { type CacheEntry, type Loaded, shortestOf } from '../cache';
import { type Account, hasEnded, identityOfAccount, type LoginRecord, proofOf } from '../logins/login-record';
import { contradicts, type Proof } from './journal';
import type { SharedNamespace } from './namespace';

const REMEMBERED_PROOFS = 4096;

/** Each user has one such record, so a new password replaces the old one under every spelling of the name. */
interface PasswordRecord {
  verifier: string;
  /** Ties the password to the version of the entry that it was proved against. */
  stamp: string | undefined;
  provedStamp?: string;
  /** Keeps an old password from being paired with an entry that was read after a reset. */
  passwordTime?: number;
  /** Some servers tell this only to a bind, so the record of a lookup may lack it. */
  expiresAt?: number;
}

/** Logins in the shared cache: a record from name to account, and one from account to password. */
export class SharedLogins<A extends Account> {
  readonly accounts: SharedNamespace<A>;
  readonly #passwords: SharedNamespace<PasswordRecord>;
  readonly #recentProofs = new LRUCache<string, { proof: Proof; at: number }>({ max: REMEMBERED_PROOFS });

  constructor(accounts: SharedNamespace<A>) {
    this.accounts = accounts;
    this.#passwords = accounts.sibling('passwords');
  }

  /** The shared login under this name, if its two records agree with each other and `matches` accepts the password. */
  async read(
    name: string,
    matches: (record: LoginRecord<A>) => boolean,
  ): Promise<Loaded<LoginRecord<A>> | undefined> {
    const found = await this.accounts.read(name);
    const passwords = found ? await this.#passwordsOf(found.value) : [];
    const [password] = passwords;
    if (!found || !password) {
      this.accounts.shared.count('misses');
      return undefined;
    }

    const account = found.value;
    const { verifier, stamp, provedStamp, passwordTime, expiresAt } = password.value;
    const record = { account, verifier };
    if (expiresAt !== undefined) account.passwordExpiresAt = expiresAt;
    const isProved =
      !hasEnded(record) &&
      passwords.every(({ value }) => value.verifier === verifier) &&
      stamp === account.stamp &&
      passwordTime === account.passwordTime &&
      !this.isOutdated(record, password.loadedAt) &&
      matches(record);
    const isHit = await this.accounts.accepts(name, isProved ? found : undefined);
    if (!isHit) return undefined;

    if (account.passwordTime === undefined)
      account.provedAt = Math.round(Date.now() - (performance.now() - password.loadedAt));
    account.provedStamp = provedStamp;
    return { value: record, tags: found.tags, ...shortestOf(found, password) };
  }

  /**
   * Shares a login that the directory has just accepted, and makes sure that no process keeps another password.
   * `isChange` says that this process had cached another one.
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

    const others = (await this.#passwordsOf(account)).filter(({ value }) => value.verifier !== verifier);
    const hasLaterRival = others.some(({ loadedAt }) => loadedAt > entry.loadedAt);
    if (hasLaterRival || this.isOutdated(entry.value, entry.loadedAt)) {
      await this.revokeAll(proof);
      return;
    }
    const password: PasswordRecord = {
      verifier,
      stamp: account.stamp,
      provedStamp: account.provedStamp,
      passwordTime: account.passwordTime,
      expiresAt: account.passwordExpiresAt,
    };
    const [isWritten] = await Promise.all([
      this.#passwords.write(identityOfAccount(account), { ...entry, value: password }, position, proof),
      this.accounts.write(name, { ...entry, value: account }, position),
    ]);
    if (isChange || others.length > 0 || !isWritten) await shared.revoke({ proof });
    else shared.announce(proof);
  }

  /**
   * Revokes all of an account's passwords, for when two were proved and their order is in doubt. No password has an
   * empty verifier.
   */
  revokeAll(proof: Proof): Promise<void> {
    return this.accounts.shared.revoke({ proof: { ...proof, verifier: '' } });
  }

  /** Remembers a proof from the journal, for `isOutdated`. */
  noteProof(proof: Proof): void {
    const heard = { proof, at: performance.now() };
    this.#recentProofs.set(proof.account, heard).set(proof.identity ?? proof.account, heard);
  }

  /** Whether some process has proved another password since `time`. */
  isOutdated({ account, verifier }: LoginRecord<A>, time: number): boolean {
    const proof = proofOf(account, verifier ?? '');
    return [proof.account, proof.identity ?? proof.account].some((key) => {
      const heard = this.#recentProofs.get(key);
      return heard !== undefined && heard.at >= time && contradicts(heard.proof, proof);
    });
  }

  /**
   * An account's password records. One is keyed by identity, so that it follows a user who moves. The first release
   * writes another, keyed by id and DN.
   */
  async #passwordsOf(account: Account): Promise<CacheEntry<PasswordRecord>[]> {
    const keys = [identityOfAccount(account), `${account.id}\0${account.dn}`];
    const found = await Promise.all(keys.map((key) => this.#passwords.read(key)));
    return found.filter((record) => record !== undefined);
  }
}
