import { isRecord } from '../config/checks';
import type { GivenOptions } from '../diagnosis/run';
import type { Directory } from '../directory/directory';
import type { Subject } from '../directory/subject';
import type { Route } from '../directory/views';
import type { MaybeAsync } from '../common/maybe-async';
import type { Secret } from '../common/secret';
import type { HttpSettings } from './options';
import type { Verifier } from './verify';

/** One directory, with the settings and the `verify` of the `LdapPooledStrategy` that owns it. */
export interface Domain {
  directory: Directory;
  settings: HttpSettings;
  verify: Verifier;
  /** The options as given, for `diagnose` to try variations of. They hold passwords. */
  options: Secret<GivenOptions>;
}

/** A compiled rule. It tells whether a user meets the rule, under the route's overrides. */
type RouteJudge = (subject: Subject, route: Route | undefined) => MaybeAsync<boolean>;

/** Everything that a strategy's middleware works with. `LdapPooledStrategy` has one domain, `ldapDomains` several. */
export interface StrategyContext {
  settings: HttpSettings;
  domains: readonly [Domain, ...Domain[]];
  /** Logs users in and looks them up, each in their own domain. */
  users: Pick<Directory, 'login' | 'lookup' | 'changePassword'>;
  /** Throws a TypeError for an invalid rule. A mounted rule is also recorded for `diagnose` and `invalidate`. */
  compile(rule: unknown, isMounted: boolean): RouteJudge;
}

/** A symbol key, because Passport runs a strategy through Object.create, which hides #private members. */
export const CONTEXT = Symbol('context');

/** Returns `undefined` for anything but a strategy of this package. */
export function contextOf(strategy: unknown): StrategyContext | undefined {
  return isRecord(strategy) ? (strategy as { [CONTEXT]?: StrategyContext })[CONTEXT] : undefined;
}

/** Returns the domain that found a user, or `undefined` for another strategy's user. */
export function findDomain({ domains }: StrategyContext, { sources }: Subject): Domain | undefined {
  return domains.find(({ directory }) => directory.settings === sources.settings);
}

/** Like `findDomain`, but throws for another strategy's user. */
export function domainOfUser(context: StrategyContext, subject: Subject): Domain {
  const domain = findDomain(context, subject);
  if (!domain) throw new Error(`"${subject.user.dn}" is a user of another strategy`);
  return domain;
}
