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
import { remoteUserAttribute } from './access/remote-user';
import { compileUserTest, sourcesOf } from './access/user-rules';
import { isUserTest } from './directives/providers';
import { conditionsOf, onlyGrants } from './directives/requirements';
import type { Section } from './directives/section';
import { sectionsAt } from './access/matching';
import { isReached, sampleOf } from './moves/reach';
import type { Site } from './moves/site';
import { blame, type Problems, type Warn } from './problems';
import type { Strategies } from './strategies/strategies';

/** Finds at start-up what would otherwise fail at the first request, and warns of Apache's traps. */
export function review(site: Site, strategies: Strategies, warn: Warn, problems: Problems): void {
  for (const section of site.sections.filter(({ scope }) => isReached(scope, site))) {
    const sample = sampleOf(section.scope, site);
    const merged = sample === undefined ? likelyWith(section, site.sections) : sectionsAt(site, sample);
    if (merged.some(({ isFlawed }) => isFlawed)) continue;
    const policy = mergeSections(merged);
    if (loginDemand(policy)) problems.attempt(() => checkLogin(policy, strategies, problems));
    if (problems.count === 0) warnOfTraps(section, policy, sample !== undefined, warn);
  }
}

/** What a pattern inherits depends on the request, so it is given the benefit. */
function likelyWith(section: Section, sections: Section[]): Section[] {
  const others = sections.filter((other) => other !== section);
  const isAround = ({ scope }: Section): boolean =>
    scope === section.scope.within || (scope.kind === 'url' && scope.text === '/' && !scope.isRegex);
  const around = others.filter(isAround);
  const withLogin = others.filter(
    ({ settings, isFlawed }) =>
      isFlawed ?? settings.authType?.isBasic ?? settings.ldap?.url ?? settings.providers ?? settings.realm,
  );
  const sure = [...around, section];
  return loginProblem(mergeSections(sure)) ? [...around, ...withLogin, section] : sure;
}

function checkLogin(policy: Policy, strategies: Strategies, problems: Problems): void {
  assertCanLogIn(policy);
  for (const source of sourcesOf(policy)) strategies.for(source);
  for (const { place, test } of conditionsOf(policy.requirement)) {
    if (isUserTest(test))
      problems.attempt(() => blame(place, 'Require', () => compileUserTest(test, false, policy, strategies)));
  }
}

/** `isSure` says that some path has this very policy. */
function warnOfTraps(
  { place, settings, requirement: own }: Section,
  policy: Policy,
  isSure: boolean,
  warn: Warn,
): void {
  const { ldap, statusPage } = settings;
  const { hostAccess, requirement } = policy;
  const isOpen = requirement ? onlyGrants(requirement) : isSure;
  const accident =
    !isOpen && hostAccess && METHODS.map((method) => opensByAccident(hostAccess, method)).find(Boolean);
  if (accident) {
    warn(
      accident,
      '"Satisfy any" without a Deny rule makes Apache let everybody in. Here a host rule or a login is still needed. ' +
        'Remove the line, or write "Require all granted" to open the path.',
    );
  }
  const idle = onlyGrants(own) && conditionsOf(own).find(({ test }) => test.kind !== 'all');
  if (idle) warn(idle.place, 'This rule has no effect: "Require all granted" beside it lets everybody in.');
  if (ldap?.remoteUserAttribute && !remoteUserAttribute(ldap))
    warn(ldap.place, 'AuthLDAPRemoteUserAttribute is ignored. Add that attribute to AuthLDAPURL.');
  if (statusPage && (!requirement || (onlyGrants(requirement) && own.parts.length === 0)) && !hostAccess)
    warn(place, 'The status page shows user names, and is open to everybody. Add a Require.');
  if (isSure && settings.authType && missingRequire(policy, 'GET'))
    warn(
      place,
      'AuthType has no Require, so this path answers 500. Add "Require valid-user" or "Require all granted".',
    );
}
