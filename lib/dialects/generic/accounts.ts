import { ResultCode, textsOf, valuesOf } from '../../ldap/messages/results';
import { disabledIf, expiry, timeOf } from '../closures';
import type { Accounts, RefusalCode } from '../dialect';
import { openldapAccounts } from '../openldap/accounts';
import { SHADOW_ATTRIBUTES, shadowExpiry, shadowInactivity } from './shadow';

type Wording = [pattern: RegExp, code: RefusalCode][];

/** Diagnostic texts that describe an account's state. The negative numbers are eDirectory's error codes. */
const STATES: Wording = [
  [
    /inactiv|disabled account|(?:account|user|login)\b.*\b(?:disabled|deactivated|suspended)|\(-220\)/i,
    'ACCOUNT_DISABLED',
  ],
  [/\block(?:ed|out)\b|too many failed|\(-197\)/i, 'ACCOUNT_LOCKED'],
  [/password\b.*\bexpired|\(-222\)/i, 'PASSWORD_EXPIRED'],
  [/\bexpired\b/i, 'ACCOUNT_EXPIRED'],
  [/\(-21[789]\)/, 'LOGON_RESTRICTED'],
];

/**
 * unwillingToPerform is a server fault unless its text describes the account. The text of invalidCredentials may quote
 * the user's name, so only one narrow pattern applies to it.
 */
const WORDS = new Map<number, Wording>([
  [ResultCode.unwillingToPerform, STATES],
  [ResultCode.constraintViolation, STATES],
  [ResultCode.invalidCredentials, [[/\bpassword expired|\(-222\)/i, 'PASSWORD_EXPIRED']]],
]);

/** For directories that have no dialect of their own: eDirectory, Domino, authentik, GLAuth, and POSIX accounts anywhere. */
export const genericAccounts: Accounts = {
  attributes: {
    ordinary: ['loginDisabled', 'loginExpirationTime', 'ak-active', 'accountStatus', ...SHADOW_ATTRIBUTES],
    operational: ['GUID', 'dominoUNID'],
  },
  identityOf: (entry) => valuesOf(entry, 'GUID')[0]?.toString('hex') ?? textsOf(entry, 'dominoUNID')[0],
  identityFilter: (identity) => openldapAccounts.identityFilter(identity),
  closuresOf: (entry, passwordTime) => [
    disabledIf(entry, 'loginDisabled', 'true'),
    disabledIf(entry, 'ak-active', 'false'),
    disabledIf(entry, 'accountStatus', 'inactive'),
    expiry('loginExpirationTime', timeOf(entry, 'loginExpirationTime')),
    shadowExpiry(entry),
    shadowInactivity(entry, passwordTime),
  ],
  refusalOf({ code, diagnostic }) {
    const byWords = WORDS.get(code)?.find(([pattern]) => pattern.test(diagnostic));
    return byWords?.[1] ?? (code === ResultCode.constraintViolation ? 'ACCOUNT_LOCKED' : undefined);
  },
};
