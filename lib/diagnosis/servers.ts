import { isIP } from 'node:net';
import type { ConnectionSettings } from '../config/connection-settings';
import { SrvList } from '../ldap/transport/srv';
import { lookUp } from '../ldap/transport/tcp';
import { type Address, formatHost } from '../ldap/syntax/url';
import { withDeadline } from '../common/maybe-async';
import { withoutServername } from '../pool/servers/own-servers';
import { LONGEST_WAIT_MS, SingleServerSet } from './connections';
import { type Findings, quoteSome } from './findings';

/** The most SRV targets to try. A large domain has hundreds. */
const MAX_TARGETS = 10;

const hostsOf = ({ targets }: SrvList): string[] => targets.map(({ address }) => address.host);

/** The servers that `url` stands for, in order of preference, with one for each address of a name. */
export async function findServers(
  addresses: Address[],
  settings: ConnectionSettings,
  findings: Findings,
): Promise<SingleServerSet[]> {
  const sets = addresses.map(async (address) => {
    if (!address.srv) return setsAt(address, settings);
    const targets = await checkSrv(address, addresses.length > 1, findings);
    return (await Promise.all(targets.map((target) => setsAt(target, withoutServername(settings))))).flat();
  });
  return (await Promise.all(sets)).flat();
}

/** A name that does not resolve is still dialled, so that the connection's error explains it. */
async function setsAt(address: Address, settings: ConnectionSettings): Promise<SingleServerSet[]> {
  const ips = await withDeadline(lookUp(address.host), LONGEST_WAIT_MS, () => new Error()).catch(() => []);
  if (ips.length < 2) return [new SingleServerSet(address, settings)];
  return ips.map((ip) => new SingleServerSet({ ...address, ip }, settings));
}

async function checkSrv(address: Address, hasOthers: boolean, findings: Findings): Promise<Address[]> {
  const list = new SrvList(address);
  await list.refresh();
  const { recordName, siteRecordName, targets, problem, ignored } = list;
  if (problem) findings.add('connection', hasOthers || targets.length > 0 ? 'warning' : 'error', problem);
  if (targets.length === 0) return [];

  const rest = targets.length > MAX_TARGETS && `The first ${MAX_TARGETS} are tried here.`;
  findings.add('connection', 'ok', `${recordName} lists ${quoteSome(hostsOf(list))}.`, rest);
  if (ignored.length > 0 && !problem) {
    const advice = `A server must lie under ${address.host} and have a port; name any other in url.`;
    findings.add(
      'connection',
      'warning',
      `It also lists ${quoteSome(ignored)}, which cannot be used.`,
      advice,
    );
  }
  if (siteRecordName && !list.hasSiteServers) {
    const advice = "So the domain's servers are used in any order. Check activeDirectory.site.";
    findings.add('connection', 'warning', `${siteRecordName} lists no server.`, advice);
  }
  return targets.slice(0, MAX_TARGETS).map((target) => target.address);
}

/** Resolves to advice for each host in `url` that is the name of a domain with SRV records. */
export async function adviceOnDomains(addresses: Address[]): Promise<string[]> {
  const names = addresses.filter(({ host, srv }) => !srv && host.includes('.') && !isIP(host));
  const advice = names.map(async ({ host, port, mode }) => {
    const list = new SrvList({ host, port, mode, srv: { site: undefined } });
    await list.refresh();
    if (!hostsOf(list).some((target) => target !== host)) return [];
    const isUsualPort = port === 389 || port === 636;
    // On a standard port, an unencrypted URL is advised to use LDAPS too.
    const ldaps = mode === 'ssl' || (mode === 'none' && isUsualPort);
    const url = formatHost({ host, port: isUsualPort ? undefined : port, ldaps, srv: true });
    return `${host} is a domain, whose servers are ${quoteSome(hostsOf(list))}. Write ${url} in url: they are then taken from DNS, and each is verified under its own name.`;
  });
  return (await Promise.all(advice)).flat();
}
