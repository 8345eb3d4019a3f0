import { isUtf8 } from 'node:buffer';
import type { DirectorySettings } from '../config/directory-settings';
import { LdapError } from '../common/errors';
import { type Entry, type Result, ResultCode, valuesOf } from '../ldap/messages/results';
import { activeDirectoryAccounts, formatGuid, STATE_WITNESSES } from './active-directory/accounts';
import { isBinaryAttribute } from './attributes';
import { says } from './closures';
import type { Accounts, Closure, RefusalCode } from './dialect';
import { DIALECTS } from './index';
import { openldapAccounts } from './openldap/accounts';

// A proxy may front any kind of server, and a root DSE may be hidden. So entries and bind results are read by the
// rules of every dialect, whichever dialect is in use.

const ALL = DIALECTS.map(({ accounts }) => accounts);

/** ISO dates after this one have a form that few programs read. */
const LAST_DATE_MS = Date.UTC(9999, 11, 31, 23, 59, 59);

const PLAIN_REFUSALS: number[] = [
  ResultCode.invalidCredentials,
  ResultCode.noSuchObject,
  ResultCode.invalidDNSyntax,
  ResultCode.inappropriateAuthentication,
  ResultCode.insufficientAccessRights,
];

/** What to fetch with a user. */
export function accountAttributes(settings: DirectorySettings): Required<Accounts['attributes']> {
  const ordinary = ALL.flatMap(({ attributes }) => attributes.ordinary);
  const operational = ALL.flatMap(({ attributes }) => attributes.operational);
  const computed = ALL.flatMap(({ attributes }) => attributes.computed ?? []);
  const witnesses = settings.activeDirectory
    ? STATE_WITNESSES.filter((type) => !ordinary.includes(type))
    : [];
  return { ordinary, operational: [...operational, ...witnesses], computed };
}

/** `profile.id` when `idAttribute` is unset. Applications have stored it, so no further attribute may join these. */
export function usualIdOf(entry: Entry): string | undefined {
  return openldapAccounts.identityOf(entry) ?? activeDirectoryAccounts.identityOf(entry);
}

/** An identifier that stays with an entry when it moves, and does not pass to a new entry at the same DN. */
export function identityOf(entry: Entry): string | undefined {
  return ALL.reduce((found, accounts) => found ?? accounts.identityOf(entry), usualIdOf(entry));
}

/** When the password was last set; 0 if the entry does not say, and negative if a reset has erased that time. */
export function passwordTimeOf(entry: Entry): number {
  return latest(ALL.map((accounts) => accounts.passwordTimeOf?.(entry))) ?? 0;
}

export function modifiedTimeOf(entry: Entry): number | undefined {
  return latest(ALL.map((accounts) => accounts.modifiedTimeOf?.(entry)));
}

/** When the password expires, if the entry says so. */
export function passwordEndOf(entry: Entry): number | undefined {
  const end = latest(ALL.map((accounts) => accounts.passwordEndOf?.(entry)));
  return end !== undefined && end <= LAST_DATE_MS ? end : undefined;
}

function latest(times: (number | undefined)[]): number | undefined {
  let found: number | undefined;
  for (const time of times)
    if (time !== undefined && Number.isFinite(time)) found = Math.max(time, found ?? time);
  return found;
}

/** The one value of an identifying attribute, as text. */
export function idIn(entry: Entry, attribute: string): string {
  const [value, second] = valuesOf(entry, attribute);
  if (!value?.length || second) {
    const problem = `"${entry.dn}" must have one ${attribute} that bindDN may read. Check idAttribute.`;
    throw new LdapError('DIRECTORY_ERROR', problem);
  }
  if (isUtf8(value) && !isBinaryAttribute(attribute, new Set())) return value.toString();
  return /.guid$/i.test(attribute) && value.length === 16 ? formatGuid(value) : value.toString('hex');
}

/** The account's earliest closure, which may lie in the past or in the future. */
export function closureOf(entry: Entry, passwordTime = passwordTimeOf(entry)): Closure | undefined {
  let first: Closure | undefined;
  for (const accounts of ALL)
    for (const closure of accounts.closuresOf(entry, passwordTime))
      if (closure && closure.at < (first?.at ?? Infinity)) first = closure;
  return first;
}

/** Every Active Directory account has a state. Throws if this entry's is hidden, since it may be disabled. */
export function assertStateShown(entry: Entry, settings: DirectorySettings): void {
  if (!settings.activeDirectory || STATE_WITNESSES.some((type) => valuesOf(entry, type).length > 0)) return;
  const message = `Cannot tell whether "${entry.dn}" is disabled. Let bindDN read userAccountControl.`;
  throw new LdapError('DIRECTORY_ERROR', message);
}

/** Why a user's bind does not let them in. `undefined` for a success, and for a fault of the server. */
export function refusalOf(result: Result): RefusalCode | undefined {
  const own = ALL.reduce<RefusalCode | undefined>(
    (found, accounts) => found ?? accounts.refusalOf?.(result),
    undefined,
  );
  return own ?? (PLAIN_REFUSALS.includes(result.code) ? 'INVALID_CREDENTIALS' : undefined);
}

/** Why a password that the server has accepted must still be refused. An unreadable expiry time counts as past. */
export function passwordFlawOf(entry: Entry, wasPolicyAsked: boolean): Omit<Closure, 'at'> | undefined {
  // Without the password policy control, the bind does not tell of a reset.
  if (!wasPolicyAsked && says(entry, 'pwdReset', 'true'))
    return { code: 'PASSWORD_MUST_CHANGE', attribute: 'pwdReset' };
  for (const accounts of ALL) {
    if (!accounts.acceptsExpiredPassword) continue;
    const isCurrent = (accounts.passwordEndOf?.(entry) ?? Infinity) > Date.now();
    if (!isCurrent) return { code: 'PASSWORD_EXPIRED', ...accounts.acceptsExpiredPassword };
  }
  return undefined;
}
