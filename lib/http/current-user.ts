import type { Request } from 'express';
import { isRecord } from '../config/checks';
import type { UserReference } from '../directory/users/lookup';
import type { Subject } from '../directory/subject';
import { andThen, type MaybeAsync } from '../maybe-async';
import { lastLogin, routeOf } from './request-state';
import { knownAs } from './sessions';
import type { StrategyContext } from './sign-in';

export function isUserReference(value: unknown): value is UserReference {
  return isRecord(value) && typeof value.dn === 'string' && value.dn !== '';
}

/** Whom a rule judges: the user logged in on this request, else the one `identify` names, else the session's. */
export function currentUser(
  { directory, settings }: StrategyContext,
  req: Request,
): MaybeAsync<Subject | undefined> {
  const route = routeOf(req);
  const loggedIn = lastLogin(req, directory);
  if (loggedIn) return directory.revisit(route, loggedIn);

  return andThen(settings.identify?.(req), (name: unknown) => {
    if (typeof name === 'string' && name !== '') return directory.lookup(route, name);
    if (name) throw new TypeError('identify must return a user name or nothing');

    const { user } = req as { user?: unknown };
    const known = knownAs(req, user);
    if (known?.directory === directory) return directory.revisit(route, known.subject);
    if (!isUserReference(user)) {
      if (user)
        directory.trace('req.user has no dn, so a rule has nobody to judge: keep dn, or set identify');
      return undefined;
    }
    // Another strategy's directory may have its own entry at this DN. The entry's id tells them apart.
    const other = (lastLogin(req) ?? known?.subject)?.user;
    const reference =
      other?.dn === user.dn ? { ...user, dn: other.dn, provider: 'ldap', id: other.id } : user;
    return directory.lookup(route, reference);
  });
}
