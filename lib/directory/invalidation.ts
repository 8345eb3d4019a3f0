import type { LoginCache } from '../cache/logins/login-cache';
import { identityTag } from '../cache/logins/login-record';
import type { Spellings } from '../dialects/dialect';
import { isDN } from '../ldap/syntax/dn';
import { ANY_GROUP, dnTag, groupTag, nameTag } from './tags';
import type { User } from './users/user';

/** The tags of everything that the caches may know about a user or a group, under any spelling. */
export function tagsToForget(nameOrDN: string, logins: LoginCache<User>[], spellings?: Spellings): string[] {
  const named = [nameTag(nameOrDN), nameTag(spellings?.accountOf(nameOrDN) ?? nameOrDN)];
  const held = (tag: string): User[] => logins.flatMap((cache) => cache.tagged(tag));
  if (isDN(nameOrDN)) {
    named.push(dnTag(nameOrDN), groupTag(nameOrDN));
    // A DN that is no cached user's may be a group's, and nested groups can make any answer depend on it.
    if (held(dnTag(nameOrDN)).length === 0) named.push(ANY_GROUP);
  }

  // A name may match only one of a user's records. The DN and the identity lead to the others.
  const ofUsers = named.flatMap(held).flatMap((user) => [dnTag(user.dn), identityTag(user)]);
  return [...new Set([...named, ...ofUsers])];
}
