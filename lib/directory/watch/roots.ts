import type { DirectorySettings } from '../../config/directory-settings';
import { depthBelow } from '../../ldap/syntax/dn';
import { findSearchRoot } from '../groups/search-root';
import type { DirectoryServer } from '../server';

/** The tops of the trees that hold the users and groups, as far up as the service account may search. */
export async function findRoots(
  { users, groups }: DirectorySettings,
  server: DirectoryServer,
): Promise<string[]> {
  const contexts = await server.namingContexts(server.service);
  const roots: string[] = [];
  for (const base of [users.bases, groups.baseDN ?? []].flat()) {
    if (isUnder(roots, base)) continue;
    // findSearchRoot looks above a DN, so a made-up child lets it consider the base itself.
    const found = base === '' ? undefined : await findSearchRoot(server.service, contexts, `cn=any,${base}`);
    roots.push(found?.root ?? '');
  }
  return roots;
}

export const isUnder = (roots: string[], dn: string): boolean =>
  roots.some((root) => depthBelow(dn, root) >= 0);
