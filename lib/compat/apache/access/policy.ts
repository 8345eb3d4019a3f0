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

/** The LDAP settings from which one strategy is made. */
export interface Source extends Provider {
  ldap: AuthLdapSettings & { url: AuthUrl };
}

const NO_REQUIRE =
  'AuthType has no Require, so this path answers 500. Add "Require valid-user" or "Require all granted".';
const LOGIN_TURNED_OFF =
  'AuthType None is under a Require that needs a login. To open the path, add "Require all granted".';
const URL_WAS_RESET =
  'AuthLDAPURL is missing. One AuthLDAP directive in a section resets all the others, so repeat them here.';
const RULE_HAS_NO_URL =
  'Require ldap-* does not use an <AuthnProviderAlias>, so Apache refuses everybody here. ' +
  'Add AuthLDAPURL and the service account to this section too, or use an <AuthzProviderAlias>.';

/** A section's Require lines, and how AuthMerging joins them to those before. */
type Rules = Pick<Policy, 'requirement'> & Pick<Section, 'merging'>;

/** `sections` must be in merge order. Apache merges the rules within each kind of section, and then the kinds. */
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

/** The first Require that needs a login. */
export function loginDemand({ requirement }: Policy): Place | undefined {
  return conditionsOf(requirement).find(({ test }) => isUserTest(test))?.place;
}

/** Why a policy that demands a login cannot perform one. */
export function loginProblem(policy: Policy): ApacheConfigError | undefined {
  const { authType, realm, providers, ldap, requirement } = policy;
  const demand = loginDemand(policy);
  if (!demand) return undefined;
  const lacking = (what: string): ApacheConfigError =>
    new ApacheConfigError(demand, `Require needs a login. Add ${what} to its section, or to one around it.`);

  if (!authType) return lacking('"AuthType Basic"');
  if (!authType.isBasic) return new ApacheConfigError(authType.place, LOGIN_TURNED_OFF);
  if (realm === undefined) return lacking('AuthName');
  if (!providers) return lacking('"AuthBasicProvider ldap"');
  if (ldap?.url) return undefined;
  if (providers.some((provider) => !provider.ldap))
    return ldap ? new ApacheConfigError(ldap.place, URL_WAS_RESET) : lacking('AuthLDAPURL');
  const rule = conditionsOf(requirement).find(({ test }) => test.kind === 'ldap' && !test.alias?.ldap);
  return rule && new ApacheConfigError(rule.place, RULE_HAS_NO_URL);
}

/** Apache answers 500 where an AuthType has no Require, since a line has probably been lost. */
export function missingRequire(policy: Policy, method: string): ApacheConfigError | undefined {
  const { authType, requirement, hostAccess } = policy;
  if (!authType?.isBasic || requirement) return undefined;
  if (hostAccess && hostAccessFor(hostAccess, method).satisfyAny) return undefined;
  return new ApacheConfigError(authType.place, NO_REQUIRE);
}
