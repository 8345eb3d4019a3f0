import { isRecord } from '../config/checks';
import type { GivenOptions } from '../diagnosis/run';
import type { Directory } from '../directory/directory';
import type { Subject } from '../directory/subject';
import type { Route } from '../directory/views';
import type { MaybeAsync } from '../common/maybe-async';
import type { Secret } from '../common/secret';
import type { HttpSettings } from './options';
import type { Verifier } from './verify';

/** One directory, and what its own strategy was told to do with its users. */
export interface Domain {
  directory: Directory;
  settings: HttpSettings;
  verify: Verifier;
  /** For `diagnose`, which tries variations of them. They hold passwords. */
  options: Secret<GivenOptions>;
}

/** Whether a user meets a rule, on a request with these overrides. */
export type RouteJudge = (subject: Subject, route: Route | undefined) => MaybeAsync<boolean>;

/** Everything that a strategy's middleware works with. `LdapPooledStrategy` has one domain, `ldapDomains` several. */
export interface StrategyContext {
  settings: HttpSettings;
  domains: readonly [Domain, ...Domain[]];
  /** Takes a name or a remembered user to the domain that it belongs to. */
  users: Pick<Directory, 'login' | 'lookup' | 'changePassword'>;
  /** Throws a TypeError for a faulty rule. A rule that is mounted is kept for `diagnose` and `invalidate`. */
  compile(rule: unknown, isMounted: boolean): RouteJudge;
}

/** Passport runs a strategy through Object.create(strategy), which #private members do not survive. */
export const CONTEXT = Symbol('context');

/** `undefined` for anything but a strategy of this package. */
export function contextOf(strategy: unknown): StrategyContext | undefined {
  return isRecord(strategy) ? (strategy as { [CONTEXT]?: StrategyContext })[CONTEXT] : undefined;
}

/** The domain that found a user; `undefined` for another strategy's user. */
export function findDomain({ domains }: StrategyContext, { sources }: Subject): Domain | undefined {
  return domains.find(({ directory }) => directory.settings === sources.settings);
}

/** The same for a user who is known to be this strategy's. */
export function domainOfUser(context: StrategyContext, subject: Subject): Domain {
  const domain = findDomain(context, subject);
  if (!domain) throw new Error(`"${subject.user.dn}" is a user of another strategy`);
  return domain;
}
