import { randomUUID } from 'node:crypto';
import type { DirectorySettings } from '../config/directory-settings';
import type { Directory } from '../directory/directory';
import { isServerFault } from '../ldap/transport/fault';
import { ANY_ENTRY } from '../ldap/syntax/filter';
import { NO_ATTRIBUTES, type Search } from '../ldap/messages/requests';
import { ResultCode, type SearchResult } from '../ldap/messages/results';
import { assertSearched, isMissing } from '../pool/operations/answers';
import type { Endpoint } from '../pool/connections/endpoint';
import { searchOperation } from '../pool/operations/operation';
import { allowedTarget, referralRefused } from '../pool/referrals/targets';
import type { ServerSet } from '../pool/servers/server-set';
import { assertServiceUsable } from '../pool/identities/service-bind';
import { type Lister, whyNoUsers } from './census';

/**
 * The time limit for listing users. Listing can be slow where logins are quick, and the probe needs time to retry
 * without it.
 */
const LISTING_LIMIT_MS = 500;
const LISTING_INTERVAL_MS = 600_000;
const NO_BASE = 'that url names a base, as in ldaps://host/dc=example,dc=com. ldap.diagnose() finds it';

type Send = (search: Search, timeoutMs?: number) => Promise<SearchResult>;

/** The earliest time at which each directory's users may be listed again. */
const nextListingAt = new WeakMap<Directory, number>();

/**
 * Takes one server through the steps of a login that need no user, until `signal` aborts. It uses a new connection:
 * a pooled one stays bound after the service password has changed, and may have a queue in front of it.
 */
export async function probe(
  directory: Directory,
  serverSet: ServerSet,
  endpoint: Endpoint,
  signal: AbortSignal,
): Promise<void> {
  const { settings, log } = directory;
  const { service } = settings;
  const { referrals } = serverSet.settings;
  const isFollowed = (urls: string[]): boolean =>
    allowedTarget(urls, endpoint.address, serverSet.ownAddresses, referrals) !== undefined;
  const connection = await endpoint.dialAs(service, signal);
  const send: Send = async (search, timeoutMs) => {
    const result = await endpoint.sendApart(connection, searchOperation(search), timeoutMs);
    if (service) assertServiceUsable(result, service, endpoint.url);
    // The probe follows no referral. It assumes that one works if logins would follow it.
    if (result.code === ResultCode.referral && !settings.bindAsUser && !isFollowed(result.referrals))
      throw referralRefused(result.referrals, endpoint.address, referrals);
    return result;
  };
  const isListing =
    !settings.bindAsUser && !log.counts.SUCCESS && performance.now() >= (nextListingAt.get(directory) ?? 0);

  try {
    if (isListing) await findUsers(settings, send, isFollowed);
    else await readBases(settings, send);
    await readGroupBase(settings, send);
    if (isListing) nextListingAt.set(directory, performance.now() + LISTING_INTERVAL_MS);
  } catch (error) {
    if (!isListing || !isServerFault(error) || signal.aborted) throw error;
    // The server may be slow, or hang up, only when it lists users. So the probe is repeated without that.
    nextListingAt.set(directory, performance.now() + LISTING_INTERVAL_MS);
    await probe(directory, serverSet, endpoint, signal);
  } finally {
    connection.close();
  }
}

async function readBases(settings: DirectorySettings, send: Send): Promise<void> {
  const { users, bindAsUser } = settings;
  for (const base of users.bases) {
    // The root DSE can always be read, so an empty base is tested with a search instead.
    const result = await send(base === '' ? searchForNobody(settings, base) : read(settings, base));
    // With `bindAsUser`, users search for themselves, so the probe may lack the right to.
    if (!bindAsUser || (base === '' && isMissing(result))) assertUsable(result, base);
  }
}

/** Checks that `groups.baseDN` exists, since every login searches it. */
async function readGroupBase(settings: DirectorySettings, send: Send): Promise<void> {
  const { baseDN } = settings.groups;
  if (baseDN === undefined || settings.searchAsUser) return;
  const result = await send(read(settings, baseDN));
  if (isMissing(result)) assertSearched(result, baseDN, 'groups.baseDN');
}

async function findUsers(
  settings: DirectorySettings,
  send: Send,
  isFollowed: (urls: string[]) => boolean,
): Promise<void> {
  const list: Lister = async (search) => {
    const result = await send(search, LISTING_LIMIT_MS);
    if (result.entries.length > 0) return result.entries;
    if (result.code === ResultCode.success) return result.references.some(isFollowed) ? undefined : [];
    assertUsable(await send(searchForNobody(settings, search.base)), search.base);
    return undefined;
  };
  const problem = await whyNoUsers(settings, list);
  if (problem) throw problem;
}

function read({ derefAliases }: DirectorySettings, base: string): Search {
  return { base, scope: 'base', filter: ANY_ENTRY, attributes: NO_ATTRIBUTES, derefAliases };
}

/** The search that a login makes, for a name that nobody has. */
function searchForNobody({ users, derefAliases }: DirectorySettings, base: string): Search {
  const filter = users.filterFor(`no-such-user-${randomUUID()}`);
  return { base, scope: users.scope, filter, attributes: NO_ATTRIBUTES, derefAliases, sizeLimit: 2 };
}

function assertUsable(result: SearchResult, base: string): void {
  if (result.code !== ResultCode.referral)
    assertSearched(result, base, base === '' ? NO_BASE : 'url and baseDN');
}
