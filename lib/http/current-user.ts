import type { Request } from 'express';
import { isRecord } from '../config/checks';
import type { UserReference } from '../directory/users/lookup';
import type { Subject } from '../directory/subject';
import { andThen, type MaybeAsync } from '../common/maybe-async';
import { domainOfUser, findDomain, type StrategyContext } from './context';
import { lastLogin, routeOf } from './request-state';
import { findUserLink } from './user-links';

export function isUserReference(value: unknown): value is UserReference {
  return isRecord(value) && typeof value.dn === 'string' && value.dn !== '';
}

/**
 * Finds the user whom a rule judges: the one who logged in on this request, else the one whom `identify` names, else
 * `req.user`.
 */
export function currentUser(context: StrategyContext, req: Request): MaybeAsync<Subject | undefined> {
  const loggedIn = lastLogin(req, context.domains);
  return loggedIn ? revisit(context, req, loggedIn) : identifiedUser(context, req);
}

/**
 * Asks each domain's `identify` in turn. Each can name only the users of its own domain. Once any has given a name,
 * `req.user` is not considered.
 */
function identifiedUser(
  context: StrategyContext,
  req: Request,
  index = 0,
  wasNamed = false,
): MaybeAsync<Subject | undefined> {
  const domain = context.domains[index];
  if (!domain) return wasNamed ? undefined : sessionUser(context, req);

  return andThen(domain.settings.identify?.(req), (name: unknown) => {
    if (!name) return identifiedUser(context, req, index + 1, wasNamed);
    if (typeof name !== 'string') throw new TypeError('identify must return a user name or nothing');
    return andThen(context.users.lookup(routeOf(req), name), (subject) =>
      subject && findDomain(context, subject) === domain
        ? subject
        : identifiedUser(context, req, index + 1, true),
    );
  });
}

function sessionUser(context: StrategyContext, req: Request): MaybeAsync<Subject | undefined> {
  const { user } = req as { user?: unknown };
  const known = findUserLink(req, user);
  if (known && findDomain(context, known.subject)) return revisit(context, req, known.subject);
  if (!isUserReference(user)) {
    const problem = 'req.user has no dn, so a rule has nobody to judge: keep dn, or set identify';
    if (user) context.domains[0].directory.trace(problem);
    return undefined;
  }
  // If another strategy found this user, our directory may have a different entry at that DN. The id tells.
  const other = (lastLogin(req) ?? known?.subject)?.user;
  const reference = other?.dn === user.dn ? { ...user, dn: other.dn, provider: 'ldap', id: other.id } : user;
  return context.users.lookup(routeOf(req), reference);
}

function revisit(context: StrategyContext, req: Request, subject: Subject): MaybeAsync<Subject | undefined> {
  return domainOfUser(context, subject).directory.revisit(routeOf(req), subject);
}
