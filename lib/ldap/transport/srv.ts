import dns, { type SrvRecord } from 'node:dns';
import { domainToASCII } from 'node:url';
import { printable } from '../../common/errors';
import type { Address } from '../syntax/url';

/** Each name server is asked twice, and has twice as long the second time. */
const RESOLVER_OPTIONS = { timeout: 1000, tries: 2 };
const NO_SUCH_RECORD = new Set<unknown>([dns.NOTFOUND, dns.NODATA]);
const HOST_NAME = /^[a-z\d_-]+(?:\.[a-z\d_-]+)*$/;
/** Larger than any SRV priority, so that the domain's servers rank after the site's. */
const OUTSIDE_SITE = 2 ** 16;

interface SrvTarget {
  address: Address;
  /** Lower ranks are preferred. */
  rank: number;
}

/** The servers that DNS lists for a domain (RFC 2782), with those of one Active Directory site first. */
export class SrvList {
  readonly recordName: string;
  readonly siteRecordName: string | undefined;
  /** In order of preference. The list is kept when DNS fails or lists nothing usable. */
  targets: SrvTarget[] = [];
  /** Why the last answer could not be used. */
  problem: string | undefined;
  /** The targets of the last answer that lie outside the domain. */
  ignored: string[] = [];

  readonly #address: Address;
  readonly #domain: string;
  #inSite: SrvRecord[] = [];
  #inDomain: SrvRecord[] = [];

  /** `address` is that of a `+srv` URL. */
  constructor(address: Address) {
    const site = address.srv?.site;
    this.#address = address;
    this.#domain = withoutFinalDot(domainToASCII(address.host));
    this.recordName = `_ldap._tcp.${this.#domain}`;
    this.siteRecordName = site && `_ldap._tcp.${site}._sites.${this.#domain}`;
  }

  get hasSiteServers(): boolean {
    return this.#inSite.length > 0;
  }

  /** Never rejects. A query keeps the process alive until it is answered, times out, or `signal` aborts. */
  async refresh(signal?: AbortSignal): Promise<void> {
    const { recordName, siteRecordName } = this;
    const [domain, site] = await Promise.allSettled([
      query(recordName, signal),
      siteRecordName ? query(siteRecordName, signal) : [],
    ]);

    const answer = domain.status === 'fulfilled' ? domain.value : [];
    const inDomain = this.#usable(answer);
    this.ignored = answer
      .filter((record) => record.name && !inDomain.includes(record))
      .map(({ name }) => name);
    this.problem = inDomain.length > 0 ? undefined : this.#explain(domain);
    if (!this.problem) this.#inDomain = inDomain;

    // An empty answer for the site is believed only if the answer for the domain was usable.
    const inSite = site.status === 'fulfilled' ? this.#usable(site.value) : undefined;
    if (inSite && (inSite.length > 0 || !this.problem)) this.#inSite = inSite;

    this.targets = this.#rank();
  }

  /** A target outside the domain would let DNS choose whose certificate is accepted, and who gets the passwords. */
  #usable(records: SrvRecord[]): SrvRecord[] {
    const isInDomain = (name: string): boolean => name === this.#domain || name.endsWith(`.${this.#domain}`);
    return records.filter(
      ({ name, port }) => HOST_NAME.test(name) && isInDomain(name) && (this.#address.port || port) > 0,
    );
  }

  #rank(): SrvTarget[] {
    const { port, mode } = this.#address;
    const targets = new Map<string, SrvTarget>();
    const add = (records: SrvRecord[], firstRank: number): void => {
      for (const record of inSrvOrder(records)) {
        const address = { host: record.name, port: port || record.port, mode };
        const key = `${address.host}:${address.port}`;
        if (!targets.has(key)) targets.set(key, { address, rank: firstRank + record.priority });
      }
    };
    add(this.#inSite, 0);
    add(this.#inDomain, OUTSIDE_SITE);
    return [...targets.values()];
  }

  #explain(answer: PromiseSettledResult<SrvRecord[]>): string {
    const { recordName, ignored } = this;
    if (answer.status === 'rejected') {
      const code = String((answer.reason as { code?: unknown }).code);
      return `DNS did not give the SRV records of ${recordName} (${code}). Check this machine's name servers.`;
    }
    if (ignored.length === 0)
      return `DNS lists no server under ${recordName}. Check the domain in url, and that this machine uses the domain's name servers.`;
    const some = printable(ignored.slice(0, 3).join(', '));
    return `${recordName} lists only servers that cannot be used, such as ${some}. Each must lie under ${this.#domain} and have a port; name any other in url.`;
  }
}

const withoutFinalDot = (name: string): string => name.replace(/\.$/, '');

/** Asks the process's name servers, through a separate resolver so that the query can be timed out and cancelled. */
async function query(recordName: string, signal: AbortSignal | undefined): Promise<SrvRecord[]> {
  signal?.throwIfAborted();
  const resolver = new dns.promises.Resolver(RESOLVER_OPTIONS);
  const nameServers = dns.promises.getServers();
  if (nameServers.join() !== resolver.getServers().join()) resolver.setServers(nameServers);
  const cancel = (): void => resolver.cancel();
  signal?.addEventListener('abort', cancel);
  try {
    const records = await resolver.resolveSrv(recordName);
    return records.map((record) => ({ ...record, name: withoutFinalDot(record.name.toLowerCase()) }));
  } catch (error) {
    if (NO_SUCH_RECORD.has((error as { code?: unknown }).code)) return [];
    throw error;
  } finally {
    signal?.removeEventListener('abort', cancel);
  }
}

/**
 * Sorts by priority, and within a priority at random by weight (RFC 2782). Each record draws an exponential waiting
 * time whose rate is its weight, so its chance of coming next is its share of the remaining weight.
 */
export function inSrvOrder(records: SrvRecord[], random: () => number = Math.random): SrvRecord[] {
  return records
    .map((record) => ({ record, wait: -Math.log(1 - random()) / (record.weight || 0.001) }))
    .sort((one, other) => one.record.priority - other.record.priority || one.wait - other.wait)
    .map(({ record }) => record);
}
