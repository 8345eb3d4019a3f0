import { andThen } from '../../../maybe-async';
import type { Strategies } from '../strategies/strategies';
import type { UserTest } from '../directives/providers';
import type { Question } from './logic';
import { WITH_ERROR } from './login';
import { type LoginPolicy, type Source, sourceOf } from './policy';
import { toRule, variableSetter } from './remote-user';
import type { Visit } from './visit';

/** The settings of each provider, in the order that they are tried. */
export function sourcesOf(policy: LoginPolicy): Source[] {
  return policy.providers.flatMap((provider) => sourceOf(policy, provider) ?? []);
}

/**
 * The question that a Require puts to the directory. Where a "no" grants, the strategy is asked the negated rule.
 * It then fails on a group or attribute that does not exist, where it would otherwise say no.
 */
export function compileUserTest(
  test: UserTest,
  noGrants: boolean,
  policy: LoginPolicy,
  strategies: Strategies,
): Question<Visit> {
  if (test.kind === 'valid-user') return ({ login }) => (login ? true : undefined);

  const byProvider = sourcesOf(policy).map((login) => {
    const own = (test.kind === 'ldap' && sourceOf(policy, test.alias)) || login;
    const source = sourceToAsk(test, login, own);
    const rule = toRule(test, own.ldap, login.ldap);
    return {
      guard: strategies.for(source).require(noGrants ? { not: rule } : rule, WITH_ERROR),
      setVariables: variableSetter(source.ldap, source.ldap.authorizePrefix),
    };
  });

  return (visit) => {
    const { login } = visit;
    const compiled = login && byProvider[login.provider];
    if (!compiled) return undefined;
    // A strategy that did not log the user in finds them by this.
    (visit.req as { user?: unknown }).user = login.profile;
    return andThen(visit.refusalBy(compiled.guard, [401, 403]), (refusal) => {
      // The rule's directory does not have this user, who gets the answer that does not help.
      if (refusal?.status === 401) return noGrants;
      const isMet = (refusal === undefined) !== noGrants;
      if (isMet && test.kind === 'ldap') compiled.setVariables(login.variables, login.profile);
      return isMet;
    });
  };
}

/** Apache checks `ldap-*` rules with the settings of their section or alias, whichever provider found the user. */
function sourceToAsk(test: UserTest, login: Source, own: Source): Source {
  if (test.kind !== 'ldap') return login;
  // Only a filter is searched for under the section's base. Otherwise the user may lie anywhere on its servers.
  const isFilter = typeof test.rule === 'object' && 'filter' in test.rule;
  if (isFilter || login.ldap.url.hosts !== own.ldap.url.hosts) return own;
  const url = { ...own.ldap.url, search: login.ldap.url.search };
  return { ...own, ldap: { ...own.ldap, url } };
}
