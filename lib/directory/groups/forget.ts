import { escapeDN, foldText } from '../../ldap/syntax/dn';
import type { Directory } from '../directory';
import { mountedRules } from '../rules/mounted';
import { readQuestion } from '../subject';
import { GROUP_NAMED, isGroupName } from './names';

/** Invalidates a name or DN, and any group that a rule knows by that name. Sends nothing to the directory. */
export async function forget(directory: Directory, nameOrDN: string): Promise<void> {
  const { baseDN } = directory.settings.groups;
  const groups =
    baseDN !== undefined && isGroupName(nameOrDN) ? knownGroups(directory, baseDN, nameOrDN) : [];
  await Promise.all([nameOrDN, ...groups].map(async (each) => directory.invalidate(each)));
}

function knownGroups({ settings, views }: Directory, baseDN: string, name: string): Set<string> {
  const isSame = (other: string): boolean => foldText(other) === foldText(name);
  // The group's DN may be known only to another process. A guess will do, since any group's DN drops nested answers.
  const isMounted = mountedRules(settings).some(({ groups }) => groups.some(({ group }) => isSame(group)));
  const found = new Set(isMounted ? [`cn=${escapeDN(name)},${baseDN}`] : []);
  for (const { caches } of views.all()) {
    for (const [key, { value }] of caches.compares.entries()) {
      if (!key.includes(GROUP_NAMED) || !Array.isArray(value) || !isSame(readQuestion(key).value)) continue;
      for (const dn of value) found.add(dn);
    }
  }
  return found;
}
