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
export interface RunningStrategy extends Pick<PassportStrategy, 'success' | 'error'> {
  options: Options | null;
  getOptions: ((...args: unknown[]) => unknown) | null;
  verify: ((...args: unknown[]) => unknown) | undefined;
  /** Not a #private field, because Passport runs a strategy through Object.create. */
  _pooledCache: { logins?: LoginCache };
  fail(challenge: unknown, status?: number): void;
}

export function authenticate(this: RunningStrategy, req: IncomingMessage, messages?: Messages): void {
  const proceed = (error: unknown, options: Options | null): void => {
    if (error) {
      this.fail(error);
      return;
    }
    // Subclasses read `this.options`. Passport gives each request its own `this`, so requests do not mix.
    if (options !== this.options)
      Object.defineProperty(this, 'options', { value: options, writable: true, configurable: true });
    guarded(this, () => answer(this, req, options, messages));
  };
  const { getOptions } = this;
  if (!getOptions) proceed(null, this.options);
  else guarded(this, () => getOptions.apply(this, getOptions.length === 1 ? [proceed] : [req, proceed]));
}

/** Passes whatever `work` throws or rejects with to Passport. Otherwise it would end the process. */
function guarded(strategy: RunningStrategy, work: () => unknown): void {
  new Promise((resolve) => resolve(work())).catch((error: unknown) =>
    // Express takes a falsy error, or 'route', for permission to go on.
    strategy.error(typeof error === 'object' && error ? (error as Error) : new Error(String(error))),
  );
}

async function answer(
  strategy: RunningStrategy,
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
  if (settings.isCached) strategy._pooledCache.logins ??= new LoginCache();
  const cache = settings.isCached ? strategy._pooledCache.logins : undefined;

  await logIn(settings, credentials, cache).then(
    (user) => admit(strategy, options.passReqToCallback ? [req] : [], user),
    (error: unknown) => refuse(strategy, error, options, messages),
  );
}

function admit(strategy: RunningStrategy, leading: unknown[], user: PlainEntry): unknown {
  const done: VerifyDoneCallback = (error, verified, info) => {
    if (error) strategy.error(error as Error);
    else if (verified) strategy.success(verified, info);
    else strategy.fail(info);
  };
  if (strategy.verify) return strategy.verify(...leading, user, done);
  strategy.success(user);
  return undefined;
}

function refuse(
  strategy: RunningStrategy,
  error: unknown,
  options: Options,
  messages: Messages | undefined,
): void {
  const reason = reasonOf(error);
  if (reason) {
    strategy.fail(failure(reason, messages), 401);
    return;
  }
  if (options.handleErrorsAsFailures !== true || !(error instanceof LdapError)) throw error;
  if (typeof options.failureErrorCallback === 'function') options.failureErrorCallback(error);
  strategy.fail(error, 500);
}
