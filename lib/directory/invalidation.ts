import { isDN } from '../ldap/dn';
import { readSpelling } from './active-directory/spellings';
import { ANY_GROUP, dnTag, groupTag, nameTag } from './tags';
import type { View } from './view';

/** The tags of everything that the caches may know about a user or a group, under any spelling. */
export function tagsToForget(views: View[], nameOrDN: string, isActiveDirectory: boolean): Set<string> {
  const tags = new Set([nameTag(nameOrDN)]);
  if (isActiveDirectory) tags.add(nameTag(readSpelling(nameOrDN).account));
  if (isDN(nameOrDN)) tags.add(dnTag(nameOrDN)).add(groupTag(nameOrDN));

  // A name may have been typed in a way that only one entry knows of; its DN leads to the others.
  const users = views
    .flatMap((view) => [...view.logins.records.entries()])
    .filter(([, entry]) => entry.tags.some((tag) => tags.has(tag)));
  for (const [, entry] of users) tags.add(dnTag(entry.value.account.dn));

  const isUserDN = users.some(([, entry]) => entry.tags.includes(dnTag(nameOrDN)));
  if (isDN(nameOrDN) && !isUserDN) tags.add(ANY_GROUP);
  return tags;
}
