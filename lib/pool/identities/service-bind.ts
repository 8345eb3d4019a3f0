import { hash, randomBytes } from 'node:crypto';
import type { ServiceAccount } from '../../config/directory-settings';
import { LdapError } from '../../common/errors';
import { PASSWORD_EXPIRED_OID, passwordPolicyError } from '../../ldap/messages/controls';
import {
  demandsTls,
  describeResult,
  type Result,
  ResultCode,
  resultError,
} from '../../ldap/messages/results';
import { withDeadline } from '../../common/maybe-async';
import { functionId } from '../../common/function-id';

/** The results that servers give on a connection that they consider unbound. */
const LAPSE_CODES = new Set<number>([
  ResultCode.operationsError,
  ResultCode.inappropriateAuthentication,
  ResultCode.invalidCredentials,
  ResultCode.insufficientAccessRights,
]);
const RESTRICTED_TO_PASSWORD_CHANGE = /restricted to .*modify password/i;

const SALT = randomBytes(32).toString('base64');

export const passwordDigest = (password: string): string => hash('sha256', SALT + password);

/** A key that is equal for accounts that may share connections. It does not reveal the password. */
export function accountKey(account: ServiceAccount | undefined): string {
  if (!account) return '';
  const password = account.password.reveal();
  return `${typeof password === 'string' ? passwordDigest(password) : functionId(password)} ${account.dn}`;
}

export async function currentPassword(account: ServiceAccount, timeoutMs: number): Promise<string> {
  const source = account.password.reveal();
  if (typeof source === 'string') return source;

  let password: unknown;
  try {
    const tooSlow = (): Error => new Error(`It took longer than connectTimeoutMs (${timeoutMs} ms).`);
    const fetching = source();
    password = await (timeoutMs > 0 ? withDeadline(fetching, timeoutMs, tooSlow) : fetching);
  } catch (cause) {
    throw new LdapError('SERVICE_BIND_FAILED', 'The bindPassword function failed; see the cause.', { cause });
  }
  if (typeof password === 'string' && password !== '') return password;
  throw new LdapError('SERVICE_BIND_FAILED', 'The bindPassword function must return a non-empty string.');
}

export function assertServiceBound(result: Result, account: ServiceAccount, server: string): void {
  if (result.code !== ResultCode.success) throw refusal(describeResult(result), result, account, server);
  assertServiceUsable(result, account, server);
}

/** Throws if the answer to any operation shows that the account may do nothing but change its password. */
export function assertServiceUsable(result: Result, account: ServiceAccount, server: string): void {
  if (demandsNewPassword(result)) throw refusal('its password must be changed', result, account, server);
}

/** Whether the answer to a search or compare may mean that the server has forgotten the connection's bind. */
export function mayHaveLapsed(result: Result): boolean {
  return (
    LAPSE_CODES.has(result.code) ||
    (result.code === ResultCode.unwillingToPerform && demandsNewPassword(result))
  );
}

function demandsNewPassword(result: Result): boolean {
  return (
    passwordPolicyError(result) !== undefined ||
    result.controls?.has(PASSWORD_EXPIRED_OID) === true ||
    RESTRICTED_TO_PASSWORD_CHANGE.test(result.diagnostic)
  );
}

function refusal(reason: string, result: Result, account: ServiceAccount, server: string): LdapError {
  const advice = demandsTls(result)
    ? "It demands encryption: use ldaps:// or tls.mode 'starttls'."
    : 'Check bindDN and bindPassword, and that the account is neither locked nor expired.';
  const message = `${server} refused the service account ${account.dn}: ${reason}. ${advice}`;
  return new LdapError('SERVICE_BIND_FAILED', message, { cause: resultError(result) });
}
