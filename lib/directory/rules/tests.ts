import { foldDN } from '../../ldap/dn';
import { type Filter, not, parseFilter } from '../../ldap/filter';
import { andThen, type MaybeAsync } from '../../maybe-async';
import { compareVerdict, readEntry, type Verdict } from '../answers';
import { filterForName } from '../find-user';
import { isMember } from '../groups/membership';
import type { Subject } from '../subject';
import { ANY_GROUP } from '../tags';
import type { User } from '../user';

/** One question about a user. */
export type Test = (subject: Subject) => MaybeAsync<Verdict>;

const valueOf = (entry: { value: Verdict }): Verdict => entry.value;

const tagsFor = (user: User, asked: string): string[] =>
  /memberOf/i.test(asked) ? [...user.tags, ANY_GROUP] : user.tags;

export function inGroup(groupDN: string): Test {
  return (subject) => andThen(isMember(subject, groupDN), valueOf);
}

export function hasAttribute(attribute: string, value: string): Test {
  return (subject) => {
    const { user } = subject;
    const { dn, origin } = user;
    const answer = subject.recall('compareAsUser', { dn, test: attribute, value }, async (client) => ({
      value: compareVerdict(await client.compare({ dn, attribute, value }, origin), dn),
      tags: tagsFor(user, attribute),
    }));
    return andThen(answer, valueOf);
  };
}

export function hasName(name: string): Test {
  return (subject) => {
    const { view, user } = subject;
    if (user.names.includes(name)) return true;
    if (!view.settings.activeDirectory)
      return hasAttribute(view.settings.users.loginAttribute, name)(subject);

    const answer = subject.recall(
      'searchAsUser',
      { dn: user.dn, test: '(user)', value: name },
      async (client) => {
        const filter = await filterForName(view, client, name);
        const entry =
          filter && (await readEntry(client, user.dn, { filter: parseFilter(filter), origin: user.origin }));
        return { value: Boolean(entry), tags: user.tags };
      },
    );
    return andThen(answer, valueOf);
  };
}

export function hasDN(dn: string): Test {
  const folded = foldDN(dn);
  return (subject) => {
    const { view, user } = subject;
    if (!view.settings.compareDNOnServer) return user.dn === dn || foldDN(user.dn) === folded;
    return andThen(subject.resolveDN(dn), ({ value }) => value === user.dn);
  };
}

/**
 * A filter that the server cannot evaluate matches nothing, and neither does its negation. Where a "no" would
 * grant, `mustProveNo` asks for the negation too.
 */
export function matchesFilter(text: string, filter: Filter, mustProveNo: boolean): Test {
  const test = mustProveNo ? '(filter, both ways)' : '(filter)';
  return (subject) => {
    const { user } = subject;
    const answer = subject.recall('searchAsUser', { dn: user.dn, test, value: text }, async (client) => {
      const matches = async (asked: Filter): Promise<boolean> =>
        (await readEntry(client, user.dn, { filter: asked, origin: user.origin })) !== undefined;
      let value: Verdict = await matches(filter);
      if (!value && mustProveNo && !(await matches(not(filter)))) value = null;
      return { value, tags: tagsFor(user, text) };
    });
    return andThen(answer, valueOf);
  };
}
