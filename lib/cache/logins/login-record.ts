import { hash } from 'node:crypto';
import type { Proof } from '../shared/journal';

export interface Account {
  id: string;
  /** What stays with the account when it moves, where `id` is something else. */
  identity?: string;
  /** From this time on the account is closed, as `Date.now()` counts. */
  closesAt?: number;
  /** Differs once the password has been set anew. Absent from the records that version 0.1 shares. */
  passwordTime?: number;
  /** In its place: when the password was proved, as `Date.now()` counts. */
  provedAt?: number;
  /** From this time on only the directory can say whether the password still works. */
  passwordExpiresAt?: number;
  /** The directory's own spelling, and so one identity for all the names that lead to it. */
  dn: string;
  tags: string[];
  /** Differs between versions of the entry, where that is being watched. */
  stamp?: string;
  /** The stamp of the entry, if the password is known to belong to that very version, whichever replica took the bind. */
  provedStamp?: string;
}

export interface LoginRecord<A> {
  account: A;
  /** Absent for a lookup, which proves no password. */
  verifier?: string;
}

/** The version of the entry for which the whole record holds, its password included. */
export const knownStampOf = ({ account, verifier }: LoginRecord<Account>): string | undefined =>
  verifier === undefined ? account.stamp : account.provedStamp;

export const identityOfAccount = ({ id, identity = id }: Pick<Account, 'id' | 'identity'>): string =>
  identity;

/** Short enough for the journal, in which it names an account. */
export const digest = (id: string): string => hash('sha256', id, 'base64').slice(0, 11);

export const IDENTITY_PREFIX = 'id:';

export const identityTag = (account: Pick<Account, 'id' | 'identity'>): string =>
  IDENTITY_PREFIX + digest(identityOfAccount(account));

/** False if the tags name another account. Those that an earlier release wrote name none. */
export function mayBeAbout(tags: readonly string[], account: Account): boolean {
  return tags.includes(identityTag(account)) || !tags.some((tag) => tag.startsWith(IDENTITY_PREFIX));
}

export const hasClosed = ({ closesAt }: Account): boolean => closesAt !== undefined && closesAt <= Date.now();

/** Whether the account has closed, or the password that the record proves has expired. */
export function hasEnded({ account, verifier }: LoginRecord<Account>): boolean {
  const { passwordExpiresAt } = account;
  if (verifier !== undefined && passwordExpiresAt !== undefined && passwordExpiresAt <= Date.now())
    return true;
  return hasClosed(account);
}

/** By id, since replicas agree on it, and two directories with the same DN do not. */
export function proofOf({ id, dn, identity }: Account, verifier: string): Proof {
  return {
    dn,
    account: digest(id),
    verifier: verifier.slice(0, 11),
    ...(identity && { identity: digest(identity) }),
  };
}
