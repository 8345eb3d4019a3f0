import { hash } from 'node:crypto';
import type { Proof } from '../shared/journal';

/** What the login cache needs to know about a user. */
export interface Account {
  id: string;
  /** The entry's UUID or GUID, which survives a move. Absent if `id` is that already. */
  identity?: string;
  /** From this time on the account is closed, as `Date.now()` counts. */
  closesAt?: number;
  /** When the password was set. Absent from the records that the first release shares. */
  passwordTime?: number;
  /** Where `passwordTime` is absent: when the password was proved, as `Date.now()` counts. */
  provedAt?: number;
  /** From this time on only the directory can say whether the password still works. */
  passwordExpiresAt?: number;
  /** In the directory's own spelling, so it is the same whichever name found the entry. */
  dn: string;
  tags: string[];
  /** With `watch`: a hash of the entry's version. */
  stamp?: string;
  /** The stamp of the entry, if the password is known to belong to that very version, whichever replica took the bind. */
  provedStamp?: string;
}

export interface LoginRecord<A> {
  account: A;
  /** The keyed hash of the password. Absent for a lookup, which proves no password. */
  verifier?: string;
}

/** The version of the entry for which the whole record holds, its password included. */
export const knownStampOf = ({ account, verifier }: LoginRecord<Account>): string | undefined =>
  verifier === undefined ? account.stamp : account.provedStamp;

export const identityOfAccount = ({ id, identity = id }: Pick<Account, 'id' | 'identity'>): string =>
  identity;

/** A short hash, by which the journal names an account. */
export const digest = (id: string): string => hash('sha256', id, 'base64').slice(0, 11);

export const IDENTITY_PREFIX = 'id:';

export const identityTag = (account: Pick<Account, 'id' | 'identity'>): string =>
  IDENTITY_PREFIX + digest(identityOfAccount(account));

/** False if the tags name another account. Tags that an earlier release wrote name no account. */
export function mayBeAbout(tags: readonly string[], account: Account): boolean {
  return tags.includes(identityTag(account)) || !tags.some((tag) => tag.startsWith(IDENTITY_PREFIX));
}

export const hasClosed = ({ closesAt }: Account): boolean => closesAt !== undefined && closesAt <= Date.now();

/** Whether the account has closed, or the password that the record proves has expired. */
export function hasEnded({ account, verifier }: LoginRecord<Account>): boolean {
  const { passwordExpiresAt } = account;
  const hasPasswordExpired = passwordExpiresAt !== undefined && passwordExpiresAt <= Date.now();
  return (verifier !== undefined && hasPasswordExpired) || hasClosed(account);
}

/** A proof names the account by id: replicas agree on the id, and two directories with the same DN do not. */
export function proofOf({ id, dn, identity }: Account, verifier: string): Proof {
  return {
    dn,
    account: digest(id),
    verifier: verifier.slice(0, 11),
    ...(identity && { identity: digest(identity) }),
  };
}
