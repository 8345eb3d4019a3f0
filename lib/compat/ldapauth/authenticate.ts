import type { IncomingMessage } from 'node:http';
import type { Strategy as PassportStrategy } from 'passport-strategy';
import { LdapError } from '../../index';
import { readCredentials } from './credentials';
import { logIn } from './login';
import { LoginCache } from './login-cache';
import { failure, reasonOf } from './messages';
import { readSettings } from './settings';
import type { Messages, Options, VerifyDoneCallback } from './types';
import type { PlainEntry } from './user';

/** A strategy as Passport runs it. The names are passport-ldapauth's, which subclasses rely on. */
export interface Running extends Pick<PassportStrategy, 'success' | 'error'> {
  options: Options | null;
  getOptions: ((...args: unknown[]) => unknown) | null;
  verify: ((...args: unknown[]) => unknown) | undefined;
  /** Our own. Passport runs a strategy through Object.create, which #private members do not survive. */
  _pooledCache: { logins?: LoginCache };
  fail(challenge: unknown, status?: number): void;
}

export function authenticate(this: Running, req: IncomingMessage, messages?: Messages): void {
  const proceed = (error: unknown, options: Options | null): void => {
    if (error) {
      this.fail(error);
      return;
    }
    // For `verify`. Passport gives each request its own `this`.
    if (options !== this.options)
      Object.defineProperty(this, 'options', { value: options, writable: true, configurable: true });
    guarded(this, () => answer(this, req, options, messages));
  };
  const { getOptions } = this;
  if (!getOptions) proceed(null, this.options);
  else guarded(this, () => getOptions.apply(this, getOptions.length === 1 ? [proceed] : [req, proceed]));
}

/** What `work` throws or rejects with goes to Passport, where it would otherwise end the process. */
function guarded(strategy: Running, work: () => unknown): void {
  new Promise((resolve) => resolve(work())).catch((error: unknown) =>
    // Express takes a falsy error, or 'route', for permission to go on.
    strategy.error(typeof error === 'object' && error ? (error as Error) : new Error(String(error))),
  );
}

async function answer(
  strategy: Running,
  req: IncomingMessage,
  options: Options | null,
  messages: Messages | undefined,
): Promise<void> {
  if (!options) throw new TypeError('The options function must call back with an error or with options');
  const credentials = readCredentials(req, options);
  if (!credentials) {
    strategy.fail(failure('badRequestMessage', messages), options.missingCredentialsStatus || 400);
    return;
  }
  const settings = readSettings(options.server);
  const cache = settings.isCached ? (strategy._pooledCache.logins ??= new LoginCache()) : undefined;

  await logIn(settings, credentials, cache).then(
    (user) => admit(strategy, options.passReqToCallback ? [req] : [], user),
    (error: unknown) => turnAway(strategy, error, options, messages),
  );
}

function admit(strategy: Running, leading: unknown[], user: PlainEntry): unknown {
  const done: VerifyDoneCallback = (error, verified, info) => {
    if (error) strategy.error(error as Error);
    else if (verified) strategy.success(verified, info);
    else strategy.fail(info);
  };
  if (!strategy.verify) strategy.success(user);
  return strategy.verify?.(...leading, user, done);
}

function turnAway(strategy: Running, error: unknown, options: Options, messages: Messages | undefined): void {
  const reason = reasonOf(error);
  if (reason) {
    strategy.fail(failure(reason, messages), 401);
    return;
  }
  if (options.handleErrorsAsFailures !== true || !(error instanceof LdapError)) throw error;
  if (typeof options.failureErrorCallback === 'function') options.failureErrorCallback(error);
  strategy.fail(error, 500);
}
