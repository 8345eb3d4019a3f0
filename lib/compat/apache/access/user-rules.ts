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

export function sourcesOf(policy: Policy): Source[] {
  return policy.providers?.flatMap((provider) => sourceOf(policy, provider) ?? []) ?? [];
}

/**
 * Compiles a Require that needs a user. Under a negation, the strategy is asked the negated rule,
 * so that a group or attribute that does not exist is an error, and not a "no" that would admit the user.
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

  return (state) => {
    const { login } = state;
    const compiled = login && byProvider[login.provider];
    if (!compiled) return undefined;
    // A strategy that did not log the user in finds them through `req.user`.
    (state.req as { user?: unknown }).user = login.profile;
    return andThen(refusalBy(compiled.guard, state, [401, 403]), (refusal) => {
      // The rule's directory lacks this user, so the rule counts against them.
      if (refusal?.status === 401) return isUnderNot;
      const isMet = (refusal === undefined) !== isUnderNot;
      if (isMet && test.kind === 'ldap') compiled.setVariables(login);
      return isMet;
    });
  };
}

/** `Require user` tests REMOTE_USER. The directory compares it, so another spelling cannot evade a `not`. */
function remoteUserRule(names: string[], { ldap }: Source): Rule {
  const attribute = remoteUserAttribute(ldap);
  if (attribute) return { attribute: { [attribute]: names } };
  return ldap.remoteUserIsDN ? { dn: names } : { user: names };
}

/** Apache checks an `ldap-*` rule with its `own` settings, whichever `provider` found the user. */
function ldapRule(rule: Exclude<Rule, string>, own: Source, provider: Source): [Source, Rule] {
  const ownUrl = own.ldap.url;
  const providerUrl = provider.ldap.url;
  // Apache searches the rule's own base only for a filter. For other rules any user on its servers counts.
  if ('filter' in rule || providerUrl.hosts !== ownUrl.hosts) return [own, rule];
  const source = { ...own, ldap: { ...own.ldap, url: { ...ownUrl, search: providerUrl.search } } };
  const [name = 'uid', providerName = 'uid'] = [ownUrl.attributes[0], providerUrl.attributes[0]];
  return [source, 'user' in rule && name !== providerName ? { attribute: { [name]: rule.user } } : rule];
}
