import type { GroupSettings } from '../../config/directory-settings';
import { LdapError } from '../../common/errors';
import { and, equals, or } from '../../ldap/syntax/filter';
import { andThen, type MaybeAsync } from '../../common/maybe-async';
import type { BoundClient } from '../../pool/operations/bound-client';
import { listGroups } from '../../pool/operations/list';
import { Notices } from '../notices';
import type { KeyMemo, Subject } from '../subject';
import { ANY_GROUP, dnTag, groupNameTag, groupTag, nameTag } from '../tags';
import { GROUP_CLASSES, has, isOfClass } from '../../dialects/group-classes';
import { MISSING_ADVICE } from './inspect';

/** The `test` of the cached question. */
export const GROUP_NAMED = '(group named)';
const MAX_SHOWN = 3;

/** Any text with an `=` counts as a DN, so a mistyped DN never passes for a name. */
export const isGroupName = (group: string): boolean => !group.includes('=');

/** The groups under `base` whose `cn` is `name`. A user or a folder of that name does not count. */
export function groupsNamed(
  client: BoundClient,
  { attributes, subGroupClasses }: GroupSettings,
  base: string,
  name: string,
): Promise<string[]> {
  const classes = new Set([...GROUP_CLASSES, ...subGroupClasses]);
  const isGroup = or(isOfClass([...classes]), ...attributes.map(has));
  return listGroups(client, base, and(equals('cn', name), isGroup));
}

/** The message for a name that finds no group, or several. */
export function nameProblem(name: string, base: string, found: string[]): string | undefined {
  if (found.length === 1) return undefined;
  if (found.length === 0) return `There is no group named "${name}" under "${base}" that bindDN may see.`;
  const some = found.slice(0, MAX_SHOWN).map((dn) => `"${dn}"`);
  return `${found.length} groups are named "${name}": ${some.join(', ')}. Write the DN of the one that you mean, or narrow groups.baseDN.`;
}

/** The DN of the one group of this name under `base`; `undefined` if there is none. Throws if there are several. */
export function resolveGroupName(
  subject: Subject,
  base: string,
  name: string,
  keys: KeyMemo,
): MaybeAsync<string | undefined> {
  const { settings } = subject.sources;
  const question = { dn: base, test: GROUP_NAMED, value: name, keys };
  const answer = subject.recall('searchAsUser', question, async (client) => {
    const found = await groupsNamed(client, settings.groups, base, name);
    const problem = nameProblem(name, base, found);
    const advice = found.length === 0 ? MISSING_ADVICE : '';
    Notices.of(settings)?.setGroup(name, problem && problem + advice);
    const ofFound = [...found.map(groupTag), ...found.map(dnTag)];
    return { value: found, tags: [...ofFound, groupNameTag(name), nameTag(name), ANY_GROUP] };
  });
  return andThen(answer, ({ value }) => {
    if (value.length > 1) throw new LdapError('DIRECTORY_ERROR', nameProblem(name, base, value) ?? '');
    return value[0];
  });
}
