import type { Rule } from '../../../index';
import { andThen } from '../../../common/maybe-async';
import { remoteUserAttribute } from '../directives/auth-ldap';
import type { Provider, UserTest } from '../directives/providers';
import type { Strategies } from '../strategies/strategies';
import type { Question } from './logic';
import { refusalBy, variableSetter } from './login';
import type { Policy, Source } from './policy';

/** A provider's LDAP settings, with the policy's where it has none. `undefined` if neither has a URL. */
function sourceOf(policy: Policy, provider: Provider = {}): Source | undefined {
  const { ldap = policy.ldap, route = policy.route } = provider;
  return ldap?.url && { ldap: { ...ldap, url: ldap.url }, route };
}

/** The settings of each provider, in the order that they are tried. */
export function sourcesOf(policy: Policy): Source[] {
  return policy.providers?.flatMap((provider) => sourceOf(policy, provider) ?? []) ?? [];
}

/**
 * The question that a Require puts to the directory. Under a negation, the strategy is asked the negated rule.
 * It then fails on a group or attribute that does not exist, where it would otherwise say no.
 */
export function compileUserTest(
  test: UserTest,
  isUnderNot: boolean,
  policy: Policy,
  strategies: Strategies,
): Question {
  if (test.kind === 'valid-user') return ({ login }) => (login ? true : undefined);

  const byProvider = sourcesOf(policy).map((provider) => {
    const [source, rule] =
      test.kind === 'user'
        ? [provider, remoteUserRule(test.names, provider)]
        : ldapRule(test.rule, sourceOf(policy, test.alias) ?? provider, provider);
    const guard = strategies.for(source).require(isUnderNot ? { not: rule } : rule, { failWithError: true });
    return { guard, setVariables: variableSetter(source.ldap, source.ldap.authorizePrefix) };
  });

  return (visit) => {
    const { login } = visit;
    const compiled = login && byProvider[login.provider];
    if (!compiled) return undefined;
    // A strategy that did not log the user in finds them by this.
    (visit.req as { user?: unknown }).user = login.profile;
    return andThen(refusalBy(compiled.guard, visit, [401, 403]), (refusal) => {
      // The rule's directory does not have this user, who gets the answer that does not help.
      if (refusal?.status === 401) return isUnderNot;
      const isMet = (refusal === undefined) !== isUnderNot;
      if (isMet && test.kind === 'ldap') compiled.setVariables(login);
      return isMet;
    });
  };
}

/** `Require user` is about whatever REMOTE_USER holds. The directory compares, so no spelling slips past a `not`. */
function remoteUserRule(names: string[], { ldap }: Source): Rule {
  const attribute = remoteUserAttribute(ldap);
  if (attribute) return { attribute: { [attribute]: names } };
  return ldap.remoteUserIsDN ? { dn: names } : { user: names };
}

/** Apache checks an `ldap-*` rule with its `own` settings, whichever `provider` found the user. */
function ldapRule(rule: Exclude<Rule, string>, own: Source, provider: Source): [Source, Rule] {
  const [ownUrl, providerUrl] = [own.ldap.url, provider.ldap.url];
  // Only a filter is searched for under the rule's own base. Otherwise the user may lie anywhere on its servers.
  if ('filter' in rule || providerUrl.hosts !== ownUrl.hosts) return [own, rule];
  const source = { ...own, ldap: { ...own.ldap, url: { ...ownUrl, search: providerUrl.search } } };
  const [name = 'uid', providerName = 'uid'] = [ownUrl.attributes[0], providerUrl.attributes[0]];
  return [source, 'user' in rule && name !== providerName ? { attribute: { [name]: rule.user } } : rule];
}
