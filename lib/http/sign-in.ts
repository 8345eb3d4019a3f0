import type { Request } from 'express';
import type { Login } from '../directory/directory';
import type { Subject } from '../directory/subject';
import { isRefusal, type LdapError } from '../common/errors';
import { asError, settle } from '../common/maybe-async';
import { type Domain, domainOfUser, type StrategyContext } from './context';
import { trackCacheMiss } from './cache-misses';
import { hasHungUp, recordLogin, routeOf } from './request-state';

/** Exactly one handler is called, or none if the client has hung up. */
export interface SignInHandlers {
  success(user: unknown, info: unknown, subject: Subject): void;
  /** `info` is `{ message, code }` from the directory, or whatever `verify` gave with its `false`. */
  refuse(info: unknown, refusal?: LdapError): void;
  error(error: unknown): void;
}

/** Checks the name and password with the directory or its cache, and then calls the application's `verify`. */
export function signIn(
  context: StrategyContext,
  req: Request,
  { username, password }: { username: string; password: string },
  handlers: SignInHandlers,
): void {
  // A cached login is answered before this function returns, and skips the look at the socket.
  let wasDeferred = false;
  const isWanted = (): boolean => !wasDeferred || !hasHungUp(req);
  settle(
    () => trackCacheMiss(context, context.users.login(routeOf(req), username, password, isWanted)),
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

/** Calls `verify` for an authenticated user, and records the login for guards and sessions. */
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
