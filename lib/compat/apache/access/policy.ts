import type { AuthLdapSettings, AuthUrl } from '../directives/auth-ldap';
import { hostAccessFor } from '../directives/host-access';
import { isUserTest } from '../directives/providers';
import { type Combination, combine, conditionsOf } from '../directives/requirements';
import type { Section, Settings } from '../directives/section';
import { ApacheConfigError, type Place } from '../problems';

/** The merged settings of the sections that cover a path. */
export interface Policy extends Settings {
  requirement?: Combination;
}

/** A policy that can log a user in. */
export interface LoginPolicy extends Policy {
  realm: string;
  ldap: AuthLdapSettings & { url: AuthUrl };
}

export function mergeSections(sections: Section[]): Policy {
  return sections.reduce<Policy>(
    (policy, section) => ({
      ...policy,
      ...section.settings,
      requirement: mergeRequirements(policy, section),
    }),
    {},
  );
}

function mergeRequirements({ requirement: inherited }: Policy, section: Section): Combination | undefined {
  const own = section.requirement.parts.length > 0 ? section.requirement : undefined;
  if (section.merging === 'off') return own;
  return inherited && own && section.merging ? combine(section.merging, inherited, own) : (own ?? inherited);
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
      `Require needs a login. Add ${what} to its <Location>, or to one before it.`,
    );

  if (!policy.authType) return lacking('"AuthType Basic"');
  if (!policy.authType.isBasic) {
    return new ApacheConfigError(
      policy.authType.place,
      'AuthType None is under a Require that needs a login. To open the path, add "Require all granted".',
    );
  }
  if (policy.realm === undefined) return lacking('AuthName');
  if (!policy.usesLdap) return lacking('"AuthBasicProvider ldap"');
  if (!policy.ldap) return lacking('AuthLDAPURL');
  if (policy.ldap.url) return undefined;
  return new ApacheConfigError(
    policy.ldap.place,
    'AuthLDAPURL is missing. One AuthLDAP directive in a <Location> resets all the others, so repeat them here.',
  );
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
