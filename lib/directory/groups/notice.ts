import type { Lifetime } from '../../cache/cache';
import type { GroupSettings } from '../../config/directory-settings';
import { textsOf } from '../../ldap/messages/results';
import { readEntry } from '../../pool/operations/answers';
import { Notices } from '../notices';
import { storedSpelling } from '../same-entry';
import type { Subject } from '../subject';
import { hasFittingClass, inspectGroup, MISSING_ADVICE } from './inspect';

// A mistake in a rule's group looks like any outsider's 403. Finding it must cost a sound group no operation.

export function noteSound({ sources }: Subject, dn: string): void {
  Notices.of(sources.settings)?.setGroup(dn, undefined);
}

/** The server's spelling of a group's DN. Now and then, the read that gives it also asks what the entry is. */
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

/** The user was not found in this group. Unless it is known to be sound, finds out whether anyone could be. */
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
