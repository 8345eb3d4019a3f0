/* eslint-disable @typescript-eslint/no-explicit-any -- code that compiles against ldapauth-fork must compile here */
import { EventEmitter } from 'node:events';
import { isText } from '../credentials';
import { logIn } from '../login';
import { LoginCache } from '../login-cache';
import { assertRequired, readSettings } from '../settings';
import type * as Types from '../types';
import type { PlainEntry } from '../user';
import { isConnectionFault, toForkError } from './errors';

/** A stand-in for ldapauth-fork. All instances share pooled connections, so making one for each login costs nothing. */
class LdapAuth extends EventEmitter {
  /** The options, which are read again at each login. */
  declare opts: LdapAuth.Options;
  #cache: LoginCache | undefined;

  /** Throws without `url` or `searchFilter`. It connects at the first login. */
  constructor(opts: LdapAuth.Options) {
    super();
    assertRequired(opts);
    // The property is not enumerable, which keeps the service password out of logs.
    Object.defineProperty(this, 'opts', { value: opts, writable: true, configurable: true });
  }

  /** Calls back once, with the user or an error. A failed connection is also an `error` event, if anyone listens. */
  authenticate(username: string, password: string, callback: LdapAuth.Callback): void {
    // The callback runs on the next tick, so what it throws does not become a rejected promise.
    this.#logIn(username, password).then(
      (user) => process.nextTick(callback, null, user),
      (error: unknown) => {
        const forkError = toForkError(error, username);
        if (isConnectionFault(error)) process.nextTick(() => this.#report(forkError));
        process.nextTick(callback, forkError);
      },
    );
  }

  /** Empties this instance's cache. The connections stay for other instances, and do not keep the process alive. */
  close(callback?: (error?: any) => void): void {
    this.#cache = undefined;
    if (callback) process.nextTick(callback);
  }

  async #logIn(username: unknown, password: unknown): Promise<PlainEntry> {
    if (!isText(password)) throw new Error('no password given');
    if (!isText(username)) throw new Error('empty username');
    const settings = readSettings(this.opts);
    if (settings.isCached) this.#cache ??= new LoginCache();
    return logIn(settings, { username, password }, settings.isCached ? this.#cache : undefined);
  }

  /** An `error` event that nobody listens to would end the process. */
  #report(error: Error | string): void {
    if (this.listenerCount('error') > 0) this.emit('error', error);
  }
}

// eslint-disable-next-line @typescript-eslint/no-namespace -- the only way to export types beside `export =`
declare namespace LdapAuth {
  type Options = Types.ServerOptions;
  type Scope = Types.Scope;
  /** `error` is `null` after a login, though ldapauth-fork's types do not say so. */
  type Callback = (error: Error | string, result?: any) => void;
  type GroupSearchFilterFunction = (user: any) => string;
}

export = LdapAuth;
