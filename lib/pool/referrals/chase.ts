import { LdapError } from '../../common/errors';
import { type Result, ResultCode } from '../../ldap/messages/results';
import { type Address, formatAddress } from '../../ldap/syntax/url';
import type { Endpoint } from '../connections/endpoint';
import type { Answered } from '../servers/failover';
import type { ServerSet } from '../servers/server-set';
import { allowedTarget, isAllowed, referralRefused, type Target, Trail } from './targets';

/** The servers that a referral led to; `undefined` for the directory's own. */
export type Origin = Address[] | undefined;

/** Where an operation is to run, and how it got there. */
export interface Position {
  origin: Origin;
  dn: string;
  trail: Trail | undefined;
}

export type Answer<T> = Position & Answered<T>;

/** Runs an operation, and follows each referral (result 10). With `home`, no other replica is tried. */
export async function chase<T extends Result>(
  serverSet: ServerSet,
  start: Position,
  attempt: (endpoint: Endpoint, at: Position) => Promise<T>,
  home?: Endpoint,
): Promise<Answer<T>> {
  const { referrals } = serverSet.settings;
  if (start.origin?.some((address) => !isAllowed(address, serverSet.ownAddresses, referrals))) {
    throw new LdapError(
      'REFERRAL_FAILED',
      'The entry is on a server that referrals.allowHosts does not allow here.',
    );
  }
  let at = start;
  for (;;) {
    const { result, from, endpoint } =
      home && !at.origin
        ? { result: await attempt(home, at), from: home.address, endpoint: home }
        : await serverSet.run(at.origin, (endpoint) => attempt(endpoint, at));
    if (result.code !== ResultCode.referral)
      return { origin: at.origin, dn: at.dn, trail: at.trail, result, from, endpoint };
    const target = allowedTarget(result.referrals, from, serverSet.ownAddresses, referrals);
    if (!target) throw referralRefused(result.referrals, from, referrals);
    at = follow(serverSet, target, at);
  }
}

export function follow(serverSet: ServerSet, target: Target, from: Position): Position {
  const dn = target.dn ?? from.dn;
  const trail = (from.trail ?? new Trail()).step(target.addresses, dn, serverSet.settings.referrals.hopLimit);
  serverSet.counters.referrals.followed++;
  serverSet.trace?.(`following a referral to ${target.addresses.map(formatAddress).join(' ')} for "${dn}"`);
  return { origin: target.addresses, dn, trail };
}
