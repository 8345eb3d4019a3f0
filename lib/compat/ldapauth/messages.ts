import { LdapError } from '../../index';
import type { Messages } from './types';

/** Programs compare these texts, so they are passport-ldapauth's to the letter, misspelling included. */
const DEFAULTS = {
  badRequestMessage: 'Missing credentials',
  invalidCredentials: 'Invalid username/password',
  noSuchObject: 'Bad search base',
  constraintViolation: 'Exceeded password retry limit, account locked',
  invalidLogonHours: 'Not Permitted to login at this time',
  invalidWorkstation: 'Not permited to logon at this workstation',
  passwordExpired: 'Password expired',
  accountDisabled: 'Account disabled',
  accountExpired: 'Account expired',
  passwordMustChange: 'User must reset password',
  accountLockedOut: 'User account locked',
} satisfies Messages;

type Reason = keyof typeof DEFAULTS;

/** The keys are the diagnostic's "data" field, which is more specific than an LdapError's code. */
const ACTIVE_DIRECTORY_REASONS = new Map<string | undefined, Reason>([
  ['530', 'invalidLogonHours'],
  ['531', 'invalidWorkstation'],
  ['532', 'passwordExpired'],
  ['533', 'accountDisabled'],
  ['534', 'accountDisabled'],
  ['701', 'accountExpired'],
  ['773', 'passwordMustChange'],
  ['775', 'accountLockedOut'],
]);

const SUCCESS = 0;
const CONSTRAINT_VIOLATION = 19;
const NO_SUCH_OBJECT = 32;

export function failure(reason: Reason, messages: Messages | undefined): { message: string } {
  return { message: messages?.[reason] || DEFAULTS[reason] };
}

/** Why a login gets 401, or `undefined` if the error is not a refusal. */
export function reasonOf(error: unknown): Reason | undefined {
  if (!(error instanceof LdapError)) return undefined;
  const { resultCode = SUCCESS, message = '' } = (error.cause ?? {}) as {
    resultCode?: number;
    message?: string;
  };
  if (error.code === 'BAD_BASE' && resultCode === NO_SUCH_OBJECT) return 'noSuchObject';
  if (error.status !== 401) return undefined;
  if (resultCode === CONSTRAINT_VIOLATION) return 'constraintViolation';
  if (resultCode === SUCCESS && error.code === 'PASSWORD_MUST_CHANGE') return 'passwordMustChange';
  return ACTIVE_DIRECTORY_REASONS.get(/\bdata ([\da-f]+), v/i.exec(message)?.[1]) ?? 'invalidCredentials';
}
