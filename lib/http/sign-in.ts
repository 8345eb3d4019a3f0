import type { Request } from 'express';
import type { Directory } from '../directory/directory';
import type { Subject } from '../directory/subject';
import { isRefusal, type LdapError } from '../errors';
import { asError, settle } from '../maybe-async';
import type { Secret } from '../secret';
import type { GivenOptions } from '../diagnosis/visit';
import { noteIfMiss } from './misses';
import type { HttpSettings } from './options';
import { hasHungUp, recordLogin, routeOf } from './request-state';
import type { Verifier } from './verify';

/** Everything that one strategy's middleware works with. */
export interface StrategyContext {
  directory: Directory;
  settings: HttpSettings;
  verify: Verifier;
  /** For `diagnose`, which tries variations of them. They hold passwords. */
  options: Secret<GivenOptions>;
}

/** One of these is called, unless the client has hung up. */
export interface SignInHandlers {
  success(user: unknown, info: unknown, subject: Subject): void;
  /** `info` is `{ message, code }` from the directory, or whatever `verify` gave with its `false`. */
  refuse(info: unknown, refusal?: LdapError): void;
  error(error: unknown): void;
}

/** The login path: the directory, then the application's `verify`. */
export function signIn(
  { directory, verify }: StrategyContext,
  req: Request,
  { username, password }: { username: string; password: string },
  handlers: SignInHandlers,
): void {
  let wasDeferred = false;
  const isWanted = (): boolean => !wasDeferred || !hasHungUp(req);
  settle(
    () => noteIfMiss(directory, directory.login(routeOf(req), username, password, isWanted)),
    ({ subject, profile }) => {
      if (!isWanted()) return;
      verify(req, profile, (error, user, info) => {
        if (error) handlers.error(asError(error));
        else if (!user) handlers.refuse(info);
        else {
          recordLogin(req, directory, subject);
          handlers.success(user, info, subject);
        }
      });
    },
    (error) => {
      if (!isWanted()) return;
      if (isRefusal(error)) handlers.refuse({ message: error.message, code: error.code }, error);
      else handlers.error(error);
    },
  );
  wasDeferred = true;
}
