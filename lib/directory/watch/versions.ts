import type { Changes } from '../../dialects/changes';
import { GROUP_CLASSES, isOfClass } from '../../dialects/group-classes';
import { VERSION_ATTRIBUTES, type Versioning, VERSIONINGS } from '../../dialects/stamp';
import { LdapError } from '../../common/errors';
import { and, ANY_ENTRY, type Filter, parseFilter } from '../../ldap/syntax/filter';
import { textsOf } from '../../ldap/messages/results';
import { assertSearched } from '../../pool/operations/answers';
import type { BoundClient, FoundEntry } from '../../pool/operations/bound-client';
import { isCutShort } from './batches';
import { noVersionError } from './change';

const ENTRIES_PER_SEARCH = 1000;
const MAX_SEARCHES_FOR_NEWEST = 1000;

const IS_GROUP = isOfClass(GROUP_CLASSES);

/** One version of one entry. */
export interface Version {
  dn: string;
  text: string;
  number: number;
}

/** One watched tree on one replica. */
export interface Tree {
  client: BoundClient;
  changes: Changes;
  root: string;
}

export async function searchTree(
  { client, changes, root: base }: Tree,
  wanted: Filter,
  attributes = VERSION_ATTRIBUTES,
): Promise<{ entries: FoundEntry[]; isComplete: boolean }> {
  const { result, entries, gap } = await client.search({
    base,
    scope: 'sub',
    filter: and(changes.anyEntry, wanted),
    attributes,
    derefAliases: 'never',
    sizeLimit: ENTRIES_PER_SEARCH,
  });
  // The code is changed, so that a failed referral is not taken for an outage of our own servers.
  if (gap) throw new LdapError('REFERRAL_FAILED', gap.message, { cause: gap });
  const isComplete = !isCutShort(result) || entries.length === 0;
  if (isComplete) assertSearched(result, base, 'url, baseDN and groups.baseDN');
  return { entries, isComplete };
}

/** How the tree's entries are versioned, and the newest of them. Throws unless every group can be followed. */
export async function surveyTree(
  tree: Tree,
): Promise<{ versioning: Versioning; newest: Version | undefined }> {
  const { entries } = await searchTree(tree, ANY_ENTRY);
  const versioning = VERSIONINGS.find((candidate) => versionsOf(entries, candidate).length > 0);
  if (!versioning) throw noVersionError(tree.root, tree.changes);
  for (const group of (await searchTree(tree, IS_GROUP)).entries) {
    if (group.origin) {
      const message = `watch cannot follow the group "${group.dn}": it lies behind a referral.`;
      throw new LdapError('DIRECTORY_ERROR', message);
    }
    if (!versionOf(group, versioning)) throw noVersionError(group.dn, tree.changes);
  }
  const newest = await findNewest(tree, versioning, highestOf(versionsOf(entries, versioning)));
  return { versioning, newest };
}

/**
 * Finds the highest version, although the size limit cuts each search short. Each search starts `stride` above the best
 * version so far. The stride doubles while searches find entries, and shrinks when one finds none.
 */
async function findNewest(
  tree: Tree,
  versioning: Versioning,
  start: Version | undefined,
): Promise<Version | undefined> {
  let best = start;
  let stride = 0;
  let ceiling = Infinity;
  for (let searches = 0; searches < MAX_SEARCHES_FOR_NEWEST; searches++) {
    const low = best?.number ?? -1;
    const page = await searchTree(tree, above(versioning, low + stride), [versioning.attribute]);
    const higher = highestOf(versionsOf(page.entries, versioning));
    if (higher) {
      if (page.isComplete) return higher;
      best = higher;
      stride = Math.min(2 * (higher.number - low), (ceiling - higher.number) / 2);
    } else {
      if (stride === 0) return best;
      ceiling = low + stride;
      stride /= 8;
    }
    stride = Math.max(Math.floor(stride), 0);
  }
  const message = "watch cannot find the newest entry. Raise the server's size limit for bindDN.";
  throw new LdapError('DIRECTORY_ERROR', message);
}

export const above = (versioning: Versioning, number: number): Filter =>
  parseFilter(`(${versioning.attribute}>=${versioning.fromNumber(number + 1)})`);

/** An entry behind a referral has none, because another server's versions cannot be compared with this one's. */
export function versionOf(entry: FoundEntry, versioning: Versioning): Version | undefined {
  const [text] = entry.origin ? [] : textsOf(entry, versioning.attribute);
  if (text === undefined) return undefined;
  const number = versioning.toNumber(text);
  return Number.isNaN(number) ? undefined : { dn: entry.dn, text, number };
}

export const versionsOf = (entries: FoundEntry[], versioning: Versioning): Version[] =>
  entries.flatMap((entry) => versionOf(entry, versioning) ?? []);

export function highestOf(versions: Version[]): Version | undefined {
  let highest: Version | undefined;
  for (const version of versions) if (!highest || version.number > highest.number) highest = version;
  return highest;
}
