import { METHODS } from 'node:http';
import type { Request } from 'express';
import { loginDemand, loginProblem, mergeSections, missingRequire, type Policy } from './access/policy';
import { compileUserTest, sourcesOf } from './access/user-rules';
import { remoteUserAttribute } from './directives/auth-ldap';
import { hostAccessFor } from './directives/host-access';
import { isUserTest } from './directives/providers';
import { conditionsOf, onlyGrants } from './directives/requirements';
import { conditionsIn, type Section } from './directives/section';
import { isReached, sampleOf, sectionsAt } from './moves/reach';
import type { Site } from './moves/site';
import { isEveryUrl } from './paths/scope';
import { blame, type Problems, type Warn } from './problems';
import type { Strategies } from './strategies/strategies';

const SATISFY_ANY =
  '"Satisfy any" without a Deny rule makes Apache let everybody in. Here a host rule or a login is still needed. ' +
  'Remove the line, or write "Require all granted" to open the path.';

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

/** What a pattern inherits depends on the request, so any section that sets up a login is taken to apply. */
function likelyWith(section: Section, sections: Section[]): Section[] {
  const others = sections.filter((other) => other !== section);
  const around = others.filter(({ scope }) => scope === section.scope.within || isEveryUrl(scope));
  const withLogin = others.filter(
    ({ settings: { authType, ldap, providers, realm }, isFlawed }) =>
      isFlawed ?? authType?.isBasic ?? ldap?.url ?? providers ?? realm,
  );
  const sure = [...around, section];
  return loginProblem(mergeSections(sure)) ? [...around, ...withLogin, section] : sure;
}

function checkLogin(policy: Policy, strategies: Strategies, problems: Problems): void {
  const problem = loginProblem(policy);
  if (problem) throw problem;
  for (const source of sourcesOf(policy)) strategies.for(source);
  for (const { place, test } of conditionsOf(policy.requirement)) {
    if (isUserTest(test))
      problems.attempt(() => blame(place, 'Require', () => compileUserTest(test, false, policy, strategies)));
  }
}

/** `isSure` says that some path is known to have exactly this policy. */
function warnOfTraps(section: Section, policy: Policy, isSure: boolean, warn: Warn): void {
  const { place, settings, requirement: own } = section;
  const { ldap, statusPage } = settings;
  const { hostAccess, requirement } = policy;
  const isOpen = requirement ? onlyGrants(requirement) : isSure;
  const byMethod = hostAccess && !isOpen ? METHODS.map((method) => hostAccessFor(hostAccess, method)) : [];
  for (const { openedByAccident } of byMethod) if (openedByAccident) warn(openedByAccident, SATISFY_ANY);
  const idle = onlyGrants(own) && conditionsOf(own).find(({ test }) => test.kind !== 'all');
  if (idle) warn(idle.place, 'This rule has no effect: "Require all granted" beside it lets everybody in.');
  if (ldap?.remoteUserAttribute && !remoteUserAttribute(ldap))
    warn(ldap.place, 'AuthLDAPRemoteUserAttribute is ignored. Add that attribute to AuthLDAPURL.');
  if (statusPage && (!requirement || (onlyGrants(requirement) && own.parts.length === 0)) && !hostAccess)
    warn(place, 'The status page shows user names, and is open to everybody. Add a Require.');
  if (isSure && settings.authType && missingRequire(policy, 'GET'))
    warn(place, 'AuthType has no Require, so this path answers 500. Add "Require valid-user".');
}

/** Behind a proxy that Express does not trust, all clients have its address. Only a request reveals that. */
export function proxyWarning({ sections }: Site, warn: Warn): ((req: Request) => void) | undefined {
  const aboutTheClient = ['ip', 'local', 'host', 'forward-dns'];
  const rule = sections.flatMap(conditionsIn).find(({ test }) => aboutTheClient.includes(test.kind));
  if (!rule) return undefined;
  const problem = `A request has X-Forwarded-For, but Express's "trust proxy" is off. Behind a proxy, address rules judge the proxy until you set it.`;
  return (req) => {
    if (req.headers['x-forwarded-for'] !== undefined && !req.app.get('trust proxy'))
      warn(rule.place, problem);
  };
}
