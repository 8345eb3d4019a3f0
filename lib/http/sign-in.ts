import type { Request } from 'express';
import type { Login } from '../directory/directory';
import type { Subject } from '../directory/subject';
import { isRefusal, type LdapError } from '../common/errors';
import { asError, settle } from '../common/maybe-async';
import { type Domain, domainOfUser, type StrategyContext } from './context';
import { noteIfMiss } from './misses';
import { hasHungUp, recordLogin, routeOf } from './request-state';

/** One of these is called, unless the client has hung up. */
export interface SignInHandlers {
  success(user: unknown, info: unknown, subject: Subject): void;
  /** `info` is `{ message, code }` from the directory, or whatever `verify` gave with its `false`. */
  refuse(info: unknown, refusal?: LdapError): void;
  error(error: unknown): void;
}

/** The login path: the directory, then the application's `verify`. */
export function signIn(
  context: StrategyContext,
  req: Request,
  { username, password }: { username: string; password: string },
  handlers: SignInHandlers,
): void {
  let wasDeferred = false;
  const isWanted = (): boolean => !wasDeferred || !hasHungUp(req);
  settle(
    () => noteIfMiss(context, context.users.login(routeOf(req), username, password, isWanted)),
    (login) => {
      if (isWanted()) admit(domainOfUser(context, login.subject), req, login, handlers);
    },
    (error) => {
      if (!isWanted()) return;
      if (isRefusal(error)) handlers.refuse({ message: error.message, code: error.code }, error);
      else handlers.error(error);
    },
  );
  wasDeferred = true;
}

/** Asks `verify` about a user who has proved who they are, and notes the login for guards and sessions. */
export function admit(
  { directory, verify }: Domain,
  req: Request,
  { subject, profile }: Login,
  handlers: SignInHandlers,
): void {
  verify(req, profile, (error, user, info) => {
    if (error) handlers.error(asError(error));
    else if (!user) handlers.refuse(info);
    else {
      recordLogin(req, directory, subject);
      handlers.success(user, info, subject);
    }
  });
}
