import type { Lifetime } from '../../cache/cache';
import type { GroupSettings } from '../../config/directory-settings';
import { textsOf } from '../../ldap/messages/results';
import { readEntry } from '../../pool/operations/answers';
import { Notices } from '../notices';
import { storedSpelling } from '../same-entry';
import type { Subject } from '../subject';
import { hasFittingClass, inspectGroup, MISSING_ADVICE } from './inspect';

// A mistake in a rule's group gives the same 403 as a user who is no member, so these functions warn of it. They add
// no operation for a group that is known to be sound, which means that rules can find its members.

export function noteSound({ sources }: Subject, dn: string): void {
  Notices.of(sources.settings)?.setGroup(dn, undefined);
}

/** The server's spelling of a group's DN. When an inspection is due, the same read fetches the group's classes. */
export async function resolveGroup(
  subject: Subject,
  settings: GroupSettings,
  dn: string,
): Promise<{ value: string | null } & Lifetime> {
  const { sources, dialect } = subject;
  if (!Notices.of(sources.settings)?.isDue(dn)) return subject.resolveDN(dn);

  const client = subject.client('searchAsUser');
  const { derefAliases } = sources.settings;
  const entry = await readEntry(client, dn, { attributes: ['objectClass'], derefAliases });
  if (!entry) return { value: null };
  if (hasFittingClass(settings, textsOf(entry, 'objectClass'))) noteSound(subject, dn);
  return { value: await storedSpelling(client, dialect, entry) };
}

/** Call for a user who is not in a group. Unless the group is known to be sound, checks whether anyone could be. */
export async function noteNoMember(subject: Subject, settings: GroupSettings, dn: string): Promise<void> {
  await Notices.of(subject.sources.settings)?.inspectGroup(dn, async () => {
    const problem = await inspectGroup(
      subject.client('searchAsUser'),
      settings,
      dn,
      subject.sources.settings.derefAliases,
    );
    return problem?.kind === 'missing' ? problem.message + MISSING_ADVICE : problem?.message;
  });
}
