import { METHODS } from 'node:http';
import { opensByAccident } from './access/host-rules';
import {
  assertCanLogIn,
  loginDemand,
  loginProblem,
  mergeSections,
  missingRequire,
  type Policy,
} from './access/policy';
import { remoteUserAttribute, toRule } from './access/remote-user';
import { isUserTest } from './directives/providers';
import { conditionsOf } from './directives/requirements';
import type { Section } from './directives/section';
import { covers } from './paths/location';
import { blame, type Warn } from './problems';
import type { Strategies } from './strategies/strategies';

/** Finds at start-up what would otherwise fail at the first request, and warns of Apache's traps. */
export function review(sections: Section[], strategies: Strategies, warn: Warn): void {
  for (const section of sections) {
    const policy = policyAt(section, sections);
    if (loginDemand(policy)) checkLogin(policy, strategies);
    warnOfTraps(section, policy, warn);
  }
}

/** The policy at a prefix's own path. What a pattern inherits depends on the request, so it is given the benefit. */
function policyAt(section: Section, sections: Section[]): Policy {
  const { location } = section;
  if ('prefix' in location)
    return mergeSections(sections.filter((other) => covers(other.location, location.prefix)));

  const others = sections.filter((other) => other !== section);
  const everywhere = others.filter((other) => 'prefix' in other.location && other.location.prefix === '/');
  const withLogin = others.filter(({ settings }) => settings.authType?.isBasic ?? settings.ldap?.url);
  const sure = mergeSections([...everywhere, section]);
  return loginProblem(sure) ? mergeSections([...everywhere, ...withLogin, section]) : sure;
}

function checkLogin(policy: Policy, strategies: Strategies): void {
  assertCanLogIn(policy);
  const strategy = strategies.for(policy);
  for (const { place, test } of conditionsOf(policy.requirement))
    if (isUserTest(test)) blame(place, 'Require', () => strategy.require(toRule(test, policy.ldap)));
}

function warnOfTraps({ place, location, settings }: Section, policy: Policy, warn: Warn): void {
  const { hostAccess, ldap, statusPage } = settings;
  const accident = hostAccess && METHODS.map((method) => opensByAccident(hostAccess, method)).find(Boolean);
  if (accident) {
    warn(
      accident,
      '"Satisfy any" without a Deny rule makes Apache let everybody in. Here a host rule or a login is still needed. ' +
        'Remove the line, or write "Require all granted" to open the path.',
    );
  }
  if (ldap?.remoteUserAttribute && !remoteUserAttribute(ldap))
    warn(ldap.place, 'AuthLDAPRemoteUserAttribute is ignored. Add that attribute to AuthLDAPURL.');
  if (statusPage && !policy.requirement && !policy.hostAccess)
    warn(place, 'The status page shows user names, and is open to everybody. Add a Require.');
  if ('prefix' in location && settings.authType && missingRequire(policy, 'GET'))
    warn(
      place,
      'AuthType has no Require, so this path answers 500. Add "Require valid-user" or "Require all granted".',
    );
}
