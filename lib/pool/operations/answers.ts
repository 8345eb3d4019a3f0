import { hasCode, LdapError } from '../../common/errors';
import { ANY_ENTRY, type Filter } from '../../ldap/syntax/filter';
import { NO_ATTRIBUTES, type Search } from '../../ldap/messages/requests';
import {
  describeResult,
  type Result,
  ResultCode,
  resultCodeOf,
  resultError,
} from '../../ldap/messages/results';
import type { BoundClient, FoundEntry } from './bound-client';
import type { Origin } from '../referrals/chase';

/** `null` where the question names something that the directory does not have, such as a missing group. */
export type Verdict = boolean | null;

const SERVICE_ADVICE = 'Set bindDN and bindPassword to an account that may read this.';
const LIMIT_ADVICE =
  "The result was cut short: raise the server's limits for this account, or narrow the base.";
const TLS_ADVICE = "The server demands encryption: use ldaps:// or tls.mode 'starttls'.";

const ADVICE = new Map<number, string>([
  [ResultCode.operationsError, SERVICE_ADVICE],
  [ResultCode.inappropriateAuthentication, SERVICE_ADVICE],
  [ResultCode.insufficientAccessRights, SERVICE_ADVICE],
  [ResultCode.timeLimitExceeded, LIMIT_ADVICE],
  [ResultCode.sizeLimitExceeded, LIMIT_ADVICE],
  [ResultCode.adminLimitExceeded, LIMIT_ADVICE],
  [ResultCode.strongerAuthRequired, TLS_ADVICE],
  [ResultCode.confidentialityRequired, TLS_ADVICE],
]);

export function directoryError(action: string, result: Result): LdapError {
  const advice = ADVICE.get(result.code) ?? "See the server's log.";
  return new LdapError('DIRECTORY_ERROR', `${action} failed with ${describeResult(result)}. ${advice}`, {
    cause: resultError(result),
  });
}

export const isMissing = ({ code }: Result): boolean =>
  code === ResultCode.noSuchObject || code === ResultCode.invalidDNSyntax;

/** Throws unless a search under `base`, which the option `option` names, ran to its end. */
export function assertSearched(result: Result, base: string, option: string): void {
  if (result.code === ResultCode.success) return;
  if (!isMissing(result)) throw directoryError(`The search under "${base}"`, result);
  const message = `The base "${base}" does not exist, or bindDN may not see it. Check ${option}.`;
  throw new LdapError('BAD_BASE', message, { cause: resultError(result) });
}

export interface Read {
  filter?: Filter;
  attributes?: string[];
  derefAliases?: Search['derefAliases'];
  origin?: Origin;
}

/** Reads one entry. It is `undefined` if it does not exist or does not match the filter. */
export async function readEntry(
  client: BoundClient,
  dn: string,
  read: Read = {},
): Promise<FoundEntry | undefined> {
  const { filter = ANY_ENTRY, attributes = NO_ATTRIBUTES, derefAliases = 'never', origin } = read;
  const { result, entries, gap } = await client.search(
    { base: dn, scope: 'base', filter, attributes, derefAliases },
    origin,
  );
  if (result.code !== ResultCode.success && !isMissing(result))
    throw directoryError(`Reading "${dn}"`, result);
  if (gap && entries.length === 0) throw gap;
  return entries[0];
}

/** Reads an entry that a server may hide. Any error result, or a referral that fails, counts as "no such entry". */
export function readIfAllowed(client: BoundClient, dn: string, read?: Read): Promise<FoundEntry | undefined> {
  return readEntry(client, dn, read).catch((error: unknown) => {
    const isErrorResult = hasCode(error, 'DIRECTORY_ERROR') && resultCodeOf(error) !== undefined;
    if (isErrorResult || hasCode(error, 'REFERRAL_FAILED')) return undefined;
    throw error;
  });
}
