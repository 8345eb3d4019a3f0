import type { AuthLdapSettings, AuthUrl } from '../directives/auth-ldap';
import { hostAccessFor } from '../directives/host-access';
import { isUserTest, type Provider } from '../directives/providers';
import { type Combination, combine, conditionsOf } from '../directives/requirements';
import type { Section, Settings } from '../directives/section';
import { ApacheConfigError, type Place } from '../problems';

/** The merged settings of the sections that cover a path. */
export interface Policy extends Settings {
  requirement?: Combination;
}

/** The settings for one strategy. */
export interface Source extends Provider {
  ldap: AuthLdapSettings & { url: AuthUrl };
}

/** A policy that can log a user in. */
export interface LoginPolicy extends Policy {
  realm: string;
  providers: Provider[];
}

/** Rules, and how they join those before them. */
type Rules = Pick<Policy, 'requirement'> & Pick<Section, 'merging'>;

/** `sections` are in Apache's order. It merges the rules of each kind of section first, and then the kinds. */
export function mergeSections(sections: Section[]): Policy {
  const byKind = new Map<string, Rules>();
  for (const { scope, requirement, merging } of sections) {
    const own = { requirement: requirement.parts.length > 0 ? requirement : undefined, merging };
    byKind.set(scope.kind, mergeRules(byKind.get(scope.kind) ?? {}, own));
  }
  const { requirement } = [...byKind.values()].reduce(mergeRules, {});
  return sections.reduce<Policy>((policy, { settings }) => ({ ...policy, ...settings }), { requirement });
}

function mergeRules(earlier: Rules, later: Rules): Rules {
  const { requirement: inherited } = earlier;
  const { requirement: own, merging } = later;
  if (!merging && !own && inherited) return earlier;
  if (!merging || merging === 'off' || !inherited) return later;
  return { requirement: own ? combine(merging, inherited, own) : inherited, merging };
}

/** The first Require that takes a login. */
export function loginDemand({ requirement }: Policy): Place | undefined {
  return conditionsOf(requirement).find(({ test }) => isUserTest(test))?.place;
}

/** Why a policy that demands a login cannot perform one. */
export function loginProblem(policy: Policy): ApacheConfigError | undefined {
  const demand = loginDemand(policy);
  if (!demand) return undefined;
  const lacking = (what: string): ApacheConfigError =>
    new ApacheConfigError(
      demand,
      `Require needs a login. Add ${what} to its section, or to one that it inherits from.`,
    );

  if (!policy.authType) return lacking('"AuthType Basic"');
  if (!policy.authType.isBasic) {
    return new ApacheConfigError(
      policy.authType.place,
      'AuthType None is under a Require that needs a login. To open the path, add "Require all granted".',
    );
  }
  if (policy.realm === undefined) return lacking('AuthName');
  if (!policy.providers) return lacking('"AuthBasicProvider ldap"');
  if (policy.ldap?.url) return undefined;

  if (policy.providers.every(({ ldap }) => ldap)) {
    const rule = conditionsOf(policy.requirement).find(
      ({ test }) => test.kind === 'ldap' && !test.alias?.ldap,
    );
    const problem =
      'Require ldap-* does not use an <AuthnProviderAlias>, so Apache refuses everybody here. ' +
      'Add AuthLDAPURL and the service account to this section too, or use an <AuthzProviderAlias>.';
    return rule && new ApacheConfigError(rule.place, problem);
  }
  if (!policy.ldap) return lacking('AuthLDAPURL');
  return new ApacheConfigError(
    policy.ldap.place,
    'AuthLDAPURL is missing. One AuthLDAP directive in a section resets all the others, so repeat them here.',
  );
}

/** The policy's own LDAP settings, under those of a provider. `undefined` if that makes no URL. */
export function sourceOf(policy: Policy, provider: Provider = {}): Source | undefined {
  const { ldap = policy.ldap, route = policy.route } = provider;
  return ldap?.url && { ldap: { ...ldap, url: ldap.url }, route };
}

export function assertCanLogIn(policy: Policy): asserts policy is LoginPolicy {
  const problem = loginProblem(policy);
  if (problem) throw problem;
}

/** Apache answers 500 to a login that is set up and never asked for, since a Require has probably been lost. */
export function missingRequire(policy: Policy, method: string): ApacheConfigError | undefined {
  const { authType, requirement, hostAccess } = policy;
  if (!authType?.isBasic || requirement) return undefined;
  if (hostAccess && hostAccessFor(hostAccess, method).satisfyAny) return undefined;
  return new ApacheConfigError(
    authType.place,
    'AuthType has no Require, so requests get status 500. Add "Require valid-user" or "Require all granted".',
  );
}
