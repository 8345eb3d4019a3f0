import { LdapError } from '../../common/errors';
import { ancestorsOf, depthBelow, domainOf } from '../../ldap/syntax/dn';
import { readIfAllowed } from '../../pool/operations/answers';
import type { BoundClient } from '../../pool/operations/bound-client';
import type { Subject } from '../subject';

export interface SearchRoot {
  root: string;
  /** The top of the tree, where that lies higher and may not be searched from. */
  hiddenTop?: string;
}

/** The highest entry above `dn` that we may search from. `listed` holds the server's naming contexts. */
export async function findSearchRoot(client: BoundClient, listed: string[], dn: string): Promise<SearchRoot> {
  const contexts = listed.filter((top) => top && depthBelow(dn, top) > 0);
  // Some servers keep entries right below the root, which is then the place to search from.
  if (contexts.length === 0 && (listed.includes('') || ancestorsOf(dn).length === 0)) return { root: '' };
  const tops = contexts.length > 0 ? contexts : [domainOf(dn) ?? ''];

  const candidates = ancestorsOf(dn).filter((above) => tops.some((top) => depthBelow(above, top) >= 0));
  for (const root of candidates) {
    if (!(await readIfAllowed(client, root))) continue;
    const isTop = root === candidates[0] || tops.some((top) => depthBelow(root, top) === 0);
    return isTop ? { root } : { root, hiddenTop: candidates[0] };
  }
  throw new LdapError(
    'BAD_BASE',
    `No entry above "${dn}" may be searched for groups. Check bindDN's rights, or set groups.maxDepth to 0.`,
  );
}

/** `findSearchRoot`, cached for all the entries that have the same parent. */
export async function searchRoot(subject: Subject, dn: string): Promise<SearchRoot> {
  const question = { dn: ancestorsOf(dn).at(-1) ?? dn, test: '(search root)', value: '' };
  const { value } = await subject.recall('searchAsUser', question, async (client) => {
    const { root, hiddenTop } = await findSearchRoot(
      client,
      await subject.sources.server.namingContexts(client),
      dn,
    );
    return { value: hiddenTop ? [root, hiddenTop] : [root], tags: [] };
  });
  const [root = '', hiddenTop] = value;
  return { root, hiddenTop };
}

/** Returns the root for an answer that needs every group. Throws if a group may lie outside that root. */
export function wholeRoot({ root, hiddenTop }: SearchRoot, baseDN: string | undefined): string {
  if (!hiddenTop || (baseDN && depthBelow(baseDN, root) >= 0)) return root;
  throw new LdapError(
    'BAD_BASE',
    `Groups outside "${root}" cannot be found, since "${hiddenTop}" may not be read. ` +
      'Allow that, or set groups.baseDN to where all the groups are.',
  );
}
