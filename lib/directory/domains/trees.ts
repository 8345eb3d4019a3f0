import { ancestorsOf, depthBelow, domainOf, foldDN } from '../../ldap/syntax/dn';
import type { Directory } from '../directory';
import { listsByName } from '../groups/listing';

/** Maps a DN to the domains that it lies in. Where trees are nested, the deepest one wins. */
export class Trees {
  readonly #byUserBase = new Map<string, Directory[]>();
  readonly #byFolder = new Map<string, Directory[]>();

  constructor(directories: readonly Directory[]) {
    for (const directory of directories) {
      assertNoNamesakes(directory, directories);
      register(this.#byUserBase, directory.settings.users.bases, directory);
      register(this.#byFolder, basesOf(directory).flatMap(foldersDownTo), directory);
    }
  }

  /** The domains whose user search covers a DN. */
  withUser(dn: string): readonly Directory[] {
    return closest(this.#byUserBase, dn);
  }

  /** The domains in whose tree a DN lies. There are several if they share a tree, or their trees have the same DN. */
  withEntry(dn: string): readonly Directory[] {
    return closest(this.#byFolder, dn);
  }
}

type HasSettings = Pick<Directory, 'settings'>;

/** Whether two directories list the same hosts, so that a DN means the same entry in both. */
export const isSameServer = (one: HasSettings, other: HasSettings): boolean =>
  JSON.stringify(one.settings.users.hosts) === JSON.stringify(other.settings.users.hosts);

/** Groups are searched for from the top of the tree, and a name in one does not say whose user it means. */
function assertNoNamesakes(directory: Directory, all: readonly Directory[]): void {
  if (!listsByName(directory.settings.groups)) return;
  const other = all.find((each) => each !== directory && mayShareGroups(directory, each));
  if (!other) return;
  throw new TypeError(
    `The strategy "${directory.name}" lists group members by name, and shares its servers or its tree with ` +
      `"${other.name}", so a group could admit a namesake. List members by DN, or use one strategy for both.`,
  );
}

/** Other hosts may lead to the same tree, as replicas, by another name or by a referral. */
const mayShareGroups = (one: Directory, other: Directory): boolean =>
  isSameServer(one, other) || liesIn(one, other) || liesIn(other, one);

function liesIn(inner: Directory, outer: Directory): boolean {
  const tops = basesOf(outer).map((base) => domainOf(base) ?? ancestorsOf(base)[0] ?? base);
  return basesOf(inner).some((base) => tops.some((top) => depthBelow(base, top) >= 0));
}

const basesOf = ({ settings: { users, groups } }: Directory): string[] =>
  groups.baseDN === undefined ? users.bases : [...users.bases, groups.baseDN];

/** A base and the entries above it, as far up as its domain. */
function foldersDownTo(base: string): string[] {
  const top = domainOf(base) ?? '';
  return [...ancestorsOf(base), base].filter((folder) => depthBelow(folder, top) >= 0);
}

function register(index: Map<string, Directory[]>, dns: string[], directory: Directory): void {
  for (const dn of new Set(dns.map(foldDN))) index.set(dn, [...(index.get(dn) ?? []), directory]);
}

function closest(index: Map<string, Directory[]>, dn: string): readonly Directory[] {
  const folder = ['', ...ancestorsOf(dn), dn].map(foldDN).findLast((each) => index.has(each));
  return folder === undefined ? [] : (index.get(folder) ?? []);
}
