import { LdapError } from '../errors';
import { type Result, ResultCode } from '../ldap/results';
import { type Address, formatAddress } from '../ldap/url';
import type { Endpoint } from './endpoint';
import type { Answered } from './failover';
import type { Link } from './link';
import { allowedTarget, isAllowed, referralRefused, type Target, Trail } from './referrals';

/** The servers that a referral led to; `undefined` for the directory's own. */
export type Origin = Address[] | undefined;

/** Where an operation is to run, and how it got there. */
export interface Position {
  origin: Origin;
  dn: string;
  trail: Trail | undefined;
}

export type Answer<T> = Position & Answered<T>;

/** Runs an operation, and runs it again wherever result 10 sends it. */
export async function chase<T extends Result>(
  link: Link,
  start: Position,
  attempt: (endpoint: Endpoint, at: Position) => Promise<T>,
): Promise<Answer<T>> {
  const { referrals } = link.settings;
  if (start.origin?.some((address) => !isAllowed(address, link.addresses, referrals))) {
    throw new LdapError(
      'REFERRAL_FAILED',
      'The entry is on a server that referrals.allowHosts does not allow here.',
    );
  }
  for (let at = start; ;) {
    const { result, from } = await link.run(at.origin, (endpoint) => attempt(endpoint, at));
    if (result.code !== ResultCode.referral)
      return { origin: at.origin, dn: at.dn, trail: at.trail, result, from };
    const target = allowedTarget(result.referrals, from, link.addresses, referrals);
    if (!target) throw referralRefused(result.referrals, from, referrals);
    at = follow(link, target, at);
  }
}

export function follow(link: Link, target: Target, from: Position): Position {
  const dn = target.dn ?? from.dn;
  const trail = (from.trail ?? new Trail()).step(target.addresses, dn, link.settings.referrals.hopLimit);
  link.counters.referrals.followed++;
  link.trace?.(`following a referral to ${target.addresses.map(formatAddress).join(' ')} for "${dn}"`);
  return { origin: target.addresses, dn, trail };
}
