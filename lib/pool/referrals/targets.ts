import type { ReferralSettings } from '../../config/connection-settings';
import { matchesHost } from '../../config/host-pattern';
import { LdapError, printable } from '../../common/errors';
import { foldDN } from '../../ldap/syntax/dn';
import { type Address, addressOf, formatAddress, parseLdapUrl, type Scope } from '../../ldap/syntax/url';

/** The most referrals that one operation follows in all. The hop limit bounds only each branch. */
const MAX_REFERRALS = 128;

/** Where a referral leads. Its filter is ignored: no server may change which user is being looked for. */
export interface Target {
  addresses: Address[];
  dn: string | undefined;
  scope: Scope | undefined;
}

export function isSameServer(one: Address, other: Address): boolean {
  return one.host === other.host && one.port === other.port;
}

export function isAllowed(
  address: Address,
  own: Address[],
  { follow, allowHosts }: ReferralSettings,
): boolean {
  if (follow === false) return false;
  return (
    own.some((server) => isSameServer(server, address)) ||
    allowHosts.some((host) => matchesHost(host, address))
  );
}

/** The allowed ones among a referral's equivalent URLs, or `undefined` if there are none. */
export function allowedTarget(
  urls: string[],
  from: Address,
  own: Address[],
  settings: ReferralSettings,
): Target | undefined {
  const targets = urls
    .flatMap((url) => readReferral(url, from) ?? [])
    .filter(({ address }) => isAllowed(address, own, settings));
  const [first] = targets;
  if (!first) return undefined;
  const addresses = targets
    .filter(({ dn }) => dn === first.dn)
    .map(({ address }) => secured(address, from, own));
  return { addresses, dn: first.dn, scope: first.scope };
}

function readReferral(
  url: string,
  from: Address,
): (Omit<Target, 'addresses'> & { address: Address }) | undefined {
  try {
    const { hosts, baseDN, scope } = parseLdapUrl(url.split('?', 3).join('?'));
    const [host] = hosts;
    if (!host || host.srv) return undefined;
    return {
      address: host.host ? addressOf(host, 'none') : from,
      dn: baseDN === '' ? undefined : baseDN,
      scope,
    };
  } catch {
    return undefined; // it is not an LDAP URL
  }
}

/** A referral never weakens TLS: from an encrypted link, `ldap://` means StartTLS. */
function secured(address: Address, from: Address, own: Address[]): Address {
  const ownWithTls = own.find((server) => isSameServer(server, address) && server.mode !== 'none');
  const mode = ownWithTls?.mode ?? address.mode;
  return { ...address, mode: mode === 'none' && from.mode !== 'none' ? 'starttls' : mode };
}

export function referralRefused(urls: string[], from: Address, { follow }: ReferralSettings): LdapError {
  const advice =
    follow === false
      ? 'referrals.follow is false. Point url at that server, or follow referrals.'
      : 'that host is not allowed. If you trust it with passwords, add it to referrals.allowHosts.';
  const targets = printable(urls.join(' ').slice(0, 1000)) || 'nowhere';
  return new LdapError('REFERRAL_FAILED', `${formatAddress(from)} refers to ${targets}, but ${advice}`);
}

/** The referrals that led to the current server. */
export class Trail {
  readonly #steps: string[];
  readonly #budget: { left: number };

  constructor(steps: string[] = [], budget = { left: MAX_REFERRALS }) {
    this.#steps = steps;
    this.#budget = budget;
  }

  /** Returns the longer trail, or throws if the step goes too far or in a circle. */
  step(addresses: Address[], dn: string, hopLimit: number): Trail {
    const step = `${addresses.map(formatAddress).join(' ')}/${foldDN(dn)}`;
    const steps = [...this.#steps, step];
    const fail = (problem: string): LdapError =>
      new LdapError('REFERRAL_FAILED', `Referrals ${problem}: ${printable(steps.join(' -> '))}.`);

    const limit = `the hop limit (referrals.hopLimit is ${hopLimit})`;
    if (this.#steps.includes(step)) throw fail(`form a loop, which no rise of ${limit} would end`);
    if (steps.length > hopLimit) throw fail(`go past ${limit}`);
    this.#budget.left--;
    if (this.#budget.left < 0) throw fail(`number more than ${MAX_REFERRALS} for one operation`);
    return new Trail(steps, this.#budget);
  }
}
