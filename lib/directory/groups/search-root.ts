import { LdapError } from '../../errors';
import { ancestorsOf, depthBelow, domainOf } from '../../ldap/dn';
import { textsOf } from '../../ldap/results';
import { readEntry } from '../answers';
import type { Subject } from '../subject';

/** The highest entry above `dn` that we may search from. Sub-groups can lie anywhere below it. */
export async function searchRoot(subject: Subject, dn: string): Promise<string> {
  const ancestors = ancestorsOf(dn);
  const question = { dn: ancestors.at(-1) ?? dn, test: '(search root)', value: '' };
  const root = await subject.recall('searchAsUser', question, async (client) => {
    const rootDSE = await readEntry(client, '', { attributes: ['namingContexts'] });
    const contexts = (rootDSE ? textsOf(rootDSE, 'namingContexts') : []).filter(
      (top) => top && depthBelow(dn, top) > 0,
    );
    const tops = contexts.length > 0 ? contexts : [domainOf(dn) ?? ''];

    for (const candidate of ancestors.filter((ancestor) =>
      tops.some((top) => depthBelow(ancestor, top) >= 0),
    )) {
      if (await readEntry(client, candidate)) return { value: [candidate], tags: [] };
    }
    throw new LdapError(
      'BAD_BASE',
      `No entry above "${dn}" may be searched for groups. Check bindDN's rights, or set groups.maxDepth to 0.`,
    );
  });
  return root.value.join();
}
