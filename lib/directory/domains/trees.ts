import { ancestorsOf, depthBelow, domainOf, foldDN } from '../../ldap/syntax/dn';
import type { Directory } from '../directory';

/** Maps a DN to the domains that it lies in. Where trees are nested, the deepest one wins. */
export class Trees {
  readonly #byUserBase = new Map<string, Directory[]>();
  readonly #byFolder = new Map<string, Directory[]>();

  constructor(directories: readonly Directory[]) {
    for (const directory of directories) {
      const { users, groups } = directory.settings;
      const bases = groups.baseDN === undefined ? users.bases : [...users.bases, groups.baseDN];
      register(this.#byUserBase, users.bases, directory);
      register(this.#byFolder, bases.flatMap(foldersDownTo), directory);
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
