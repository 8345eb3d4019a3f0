import { hash, randomBytes } from 'node:crypto';
import type { ServiceAccount } from '../config/directory-settings';
import { LdapError } from '../errors';
import { passwordPolicyError } from '../ldap/controls';
import { demandsTls, describeResult, type Result, ResultCode, resultError } from '../ldap/results';
import { withDeadline } from '../maybe-async';
import { functionId } from './function-id';

const SALT = randomBytes(32).toString('base64');

/** Equal for accounts that may share connections. It does not give the password away. */
export function accountKey(account: ServiceAccount | undefined): string {
  if (!account) return '';
  const password = account.password.reveal();
  return `${typeof password === 'string' ? hash('sha256', SALT + password) : functionId(password)} ${account.dn}`;
}

export async function currentPassword(account: ServiceAccount, timeoutMs: number): Promise<string> {
  const source = account.password.reveal();
  if (typeof source === 'string') return source;

  let password: unknown;
  try {
    const tooSlow = (): Error => new Error(`It took longer than connectTimeoutMs (${timeoutMs} ms).`);
    password = await (timeoutMs > 0 ? withDeadline(source(), timeoutMs, tooSlow) : source());
  } catch (cause) {
    throw new LdapError('SERVICE_BIND_FAILED', 'The bindPassword function failed; see the cause.', { cause });
  }
  if (typeof password === 'string' && password !== '') return password;
  throw new LdapError('SERVICE_BIND_FAILED', 'The bindPassword function must return a non-empty string.');
}

export function assertServiceBound(result: Result, account: ServiceAccount, server: string): void {
  const isAccepted = result.code === ResultCode.success;
  if (isAccepted && passwordPolicyError(result) === undefined) return;

  const advice = demandsTls(result)
    ? "It demands encryption: use ldaps:// or tls.mode 'starttls'."
    : 'Check bindDN and bindPassword, and that the account is neither locked nor expired.';
  const reason = isAccepted ? 'its password must be changed' : describeResult(result);
  throw new LdapError(
    'SERVICE_BIND_FAILED',
    `${server} refused the service account ${account.dn}: ${reason}. ${advice}`,
    {
      cause: resultError(result),
    },
  );
}
