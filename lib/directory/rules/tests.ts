import { mentionsLinks } from '../../dialects/attributes';
import { foldDN } from '../../ldap/syntax/dn';
import { type Filter, not } from '../../ldap/syntax/filter';
import { andThen, type MaybeAsync } from '../../common/maybe-async';
import { readEntry, type Verdict } from '../../pool/operations/answers';
import type { BoundClient } from '../../pool/operations/bound-client';
import { isMember } from '../groups/membership';
import { resolveGroupName } from '../groups/names';
import { isSameEntry } from '../same-entry';
import type { KeyMemo, Subject } from '../subject';
import { ANY_GROUP, dnTag, groupTag, UNWATCHABLE } from '../tags';
import { tagsOf, type User } from '../users/user';
import { holdsValue } from './compare';
import { attributesIn, negatedAttributesIn } from './filter-attributes';
import { isInSchema } from './schema';

// A directory often answers what it cannot evaluate, or may not tell, with a plain "no". Where a "no" would
// grant, `mustProveNo` makes a test ask further, and answer `null` unless the "no" is real.

/** One question about a user. */
export type Test = (subject: Subject) => MaybeAsync<Verdict>;

const valueOf = (entry: { value: Verdict }): Verdict => entry.value;

/** An answer about memberships or other links changes with entries that it does not name. */
function tagsFor(user: User, tested: string): string[] {
  return mentionsLinks(tested) ? [...tagsOf(user), ANY_GROUP, UNWATCHABLE] : tagsOf(user);
}

export function inGroup(groupDN: string, mustProveNo: boolean): Test {
  const keys: KeyMemo = new WeakMap();
  return (subject) => andThen(isMember(subject, groupDN, mustProveNo, keys), valueOf);
}

export function inGroupNamed(name: string, baseDN: string, mustProveNo: boolean): Test {
  const keys: KeyMemo = new WeakMap();
  let last: { dn: string; test: Test } | undefined;
  return (subject) =>
    andThen(resolveGroupName(subject, baseDN, name, keys), (dn) => {
      if (dn === undefined) return null;
      if (last?.dn !== dn) last = { dn, test: inGroup(dn, mustProveNo) };
      return last.test(subject);
    });
}

export function hasAttribute(attribute: string, value: string, mustProveNo: boolean): Test {
  const test = mustProveNo ? `${attribute} (both ways)` : attribute;
  return (subject) => {
    const { user } = subject;
    const { dn, origin } = user;
    const answer = subject.recall('compareAsUser', { dn, test, value }, async () => ({
      value: await holdsValue(subject, { dn, attribute, value }, { mustProveNo, origin, isOfUser: true }),
      tags: tagsFor(user, `${attribute}=${value}`),
    }));
    return andThen(answer, valueOf);
  };
}

export function hasName(name: string, mustProveNo: boolean): Test {
  return (subject) => {
    const { sources, user } = subject;
    if (!user.isNameGuessed && user.names.includes(name)) return true;
    const { users } = sources.settings;
    return sources.finder.spellings
      ? logsInAs(subject, name)
      : hasAttribute(users.loginAttribute, name, mustProveNo)(subject);
  };
}

/** Where a name has several spellings, it means whoever would log in with it. `searcher` replaces the usual client. */
export function logsInAs(subject: Subject, name: string, searcher?: BoundClient): MaybeAsync<Verdict> {
  const { sources, user } = subject;
  const answer = subject.recall(
    'searchAsUser',
    { dn: user.dn, test: '(user)', value: name },
    async (usual) => {
      const client = searcher ?? usual;
      const [entry, rival] = await sources.finder.allNamed(client, name);
      const isSame =
        entry !== undefined && (await isSameEntry(client, subject.dialect, entry.dn, user.dn)) === true;
      const isCertain = !rival && (isSame || (await sources.finder.byDN(client, user.dn)) !== undefined);
      return {
        value: isCertain ? isSame : null,
        tags: entry
          ? [...tagsOf(user), dnTag(entry.dn), ...(isSame ? [] : [groupTag(entry.dn)])]
          : tagsOf(user),
      };
    },
  );
  return andThen(answer, valueOf);
}

export function hasDN(dn: string): Test {
  const folded = foldDN(dn);
  return (subject) => {
    const { sources, user } = subject;
    if (user.dn === dn) return true;
    if (!sources.settings.compareDNOnServer) return foldDN(user.dn) === folded;
    return andThen(subject.resolveDN(dn), ({ value }) => {
      if (value === user.dn) return true;
      const lookalike = [dn, value].find((spelling) => spelling && foldDN(spelling) === foldDN(user.dn));
      return lookalike ? isEntryAt(subject, lookalike) : false;
    });
  };
}

/** Asks whether a DN that looks like the user's is theirs. The DN cache's answer may be older than the user's entry. */
function isEntryAt(subject: Subject, dn: string): MaybeAsync<Verdict> {
  const { user } = subject;
  const answer = subject.recall(
    'searchAsUser',
    { dn, test: '(same entry)', value: user.dn },
    async (client) => {
      return { value: await isSameEntry(client, subject.dialect, dn, user.dn), tags: tagsOf(user) };
    },
  );
  return andThen(answer, valueOf);
}

export function matchesFilter(text: string, filter: Filter, mustProveNo: boolean): Test {
  const test = mustProveNo ? '(filter, both ways)' : '(filter)';
  return (subject) => {
    const { user } = subject;
    const answer = subject.recall('searchAsUser', { dn: user.dn, test, value: text }, async (client) => {
      const matches = async (asked: Filter): Promise<boolean> =>
        (await readEntry(client, user.dn, { filter: asked, origin: user.origin })) !== undefined;
      // A filter that the server cannot evaluate matches nothing, and neither does its negation.
      const isRealNo = async (): Promise<boolean> =>
        (await matches(not(filter))) && isInSchema(subject, attributesIn(text));

      const verdict = await matches(filter);
      // A misspelt attribute under a `!` can cause a false "yes".
      const isDoubtful = verdict
        ? !(await isInSchema(subject, negatedAttributesIn(text)))
        : mustProveNo && !(await isRealNo());
      return { value: isDoubtful ? null : verdict, tags: tagsFor(user, text) };
    });
    return andThen(answer, valueOf);
  };
}
