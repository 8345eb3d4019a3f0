import type { Changes } from '../../dialects/changes';
import { GROUP_CLASSES, isOfClass } from '../../dialects/group-classes';
import { VERSION_ATTRIBUTES, type Versioning, VERSIONINGS } from '../../dialects/stamp';
import { LdapError } from '../../common/errors';
import { and, ANY_ENTRY, type Filter, parseFilter } from '../../ldap/syntax/filter';
import { textsOf } from '../../ldap/messages/results';
import { assertSearched } from '../../pool/operations/answers';
import type { BoundClient, FoundEntry } from '../../pool/operations/bound-client';
import { isCutShort } from './batches';
import { noVersion } from './change';

const ENTRIES_PER_SEARCH = 1000;
const MAX_CLIMBING_SEARCHES = 1000;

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
  if (gap) throw new LdapError('REFERRAL_FAILED', gap.message, { cause: gap }); // no outage of our own servers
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
  if (!versioning) throw noVersion(tree.root, tree.changes);
  for (const group of (await searchTree(tree, IS_GROUP)).entries) {
    if (group.origin) {
      const message = `watch cannot follow the group "${group.dn}": it lies behind a referral.`;
      throw new LdapError('DIRECTORY_ERROR', message);
    }
    if (!versionOf(group, versioning)) throw noVersion(group.dn, tree.changes);
  }
  const newest = await climb(tree, versioning, highestOf(versionsOf(entries, versioning)));
  return { versioning, newest };
}

/** Finds the highest version past the server's size limit, in strides that double until they overshoot. */
async function climb(
  tree: Tree,
  versioning: Versioning,
  start: Version | undefined,
): Promise<Version | undefined> {
  let best = start;
  let stride = 0;
  let ceiling = Infinity;
  for (let searches = 0; searches < MAX_CLIMBING_SEARCHES; searches++) {
    const low = best?.number ?? -1;
    const page = await searchTree(tree, above(versioning, low + stride), [versioning.attribute]);
    const higher = highestOf(versionsOf(page.entries, versioning));
    if (higher ? page.isComplete : stride === 0) return higher ?? best;
    if (!higher) ceiling = low + stride;
    best = higher ?? best;
    const wanted = higher ? Math.min(2 * (higher.number - low), (ceiling - higher.number) / 2) : stride / 8;
    stride = Math.max(Math.floor(wanted), 0);
  }
  const message = "watch cannot find the newest entry. Raise the server's size limit for bindDN.";
  throw new LdapError('DIRECTORY_ERROR', message);
}

export const above = (versioning: Versioning, number: number): Filter =>
  parseFilter(`(${versioning.attribute}>=${versioning.fromNumber(number + 1)})`);

/** The versions of a server that was referred to say nothing here. */
export function versionOf(entry: FoundEntry, versioning: Versioning): Version | undefined {
  const [text] = entry.origin ? [] : textsOf(entry, versioning.attribute);
  if (text === undefined) return undefined;
  const number = versioning.toNumber(text);
  return Number.isNaN(number) ? undefined : { dn: entry.dn, text, number };
}

export const versionsOf = (entries: FoundEntry[], versioning: Versioning): Version[] =>
  entries.flatMap((entry) => versionOf(entry, versioning) ?? []);

export function highestOf(versions: Version[]): Version | undefined {
  return versions.reduce<Version | undefined>(
    (best, version) => (best && best.number >= version.number ? best : version),
    undefined,
  );
}
