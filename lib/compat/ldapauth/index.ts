import type { IncomingMessage } from 'node:http';
import { inherits } from 'node:util';
import { Strategy as PassportStrategy } from 'passport-strategy';
import type { RunningStrategy } from './authenticate';
import type * as Types from './types';

interface Strategy {
  /** The name for `passport.authenticate`: `'ldapauth'`. */
  name: string;
  /** Called by Passport. */
  authenticate(req: IncomingMessage, options?: Types.AuthenticateOptions): void;
}

interface StrategyClass {
  /** Without `verify`, the directory's entry is the user. `options.server` is checked at each login, not here. */
  new (
    options: Types.Options | Types.OptionsFunction,
    verify?: Types.VerifyCallback | Types.VerifyCallbackWithRequest,
  ): Strategy;
  readonly prototype: Strategy;
  /** The class itself. */
  Strategy: StrategyClass;
}

// This is a function because a `class` refuses the `Strategy.call(this, …)` of a util.inherits subclass.
function LdapauthStrategy(this: Strategy, options: unknown, verify: unknown): void {
  if (!options) throw new Error('LDAP authentication strategy requires options');
  const isFunction = typeof options === 'function';
  Object.assign(this, { name: 'ldapauth', getOptions: isFunction ? options : null, verify });
  // The options are not enumerable, which keeps the service password out of logs.
  Object.defineProperties(this, {
    options: { value: isFunction ? null : options, writable: true, configurable: true },
    _pooledCache: { value: {} },
  });
}
inherits(LdapauthStrategy, PassportStrategy);

/** A stand-in for the strategy of passport-ldapauth, on pooled connections. */
const Strategy = LdapauthStrategy as unknown as StrategyClass;
Strategy.prototype.authenticate = function (this: RunningStrategy, req, messages) {
  // The login code loads at first use, since many applications load the strategy with LDAP turned off.
  const { authenticate } = require('./authenticate') as typeof import('./authenticate');
  authenticate.call(this, req, messages);
};
Strategy.Strategy = Strategy;

type Instance = Strategy;

// eslint-disable-next-line @typescript-eslint/no-namespace -- the only way to export types beside `export =`
declare namespace Strategy {
  type Strategy = Instance;
  type Options = Types.Options;
  type ServerOptions = Types.ServerOptions;
  type OptionsFunction = Types.OptionsFunction;
  type OptionsFunctionCallback = Types.OptionsFunctionCallback;
  type AuthenticateOptions = Types.AuthenticateOptions;
  type CredentialsLookup = Types.CredentialsLookup;
  type CredentialsLookupResult = Types.CredentialsLookupResult;
  type FailureErrorCallback = Types.FailureErrorCallback;
  type VerifyCallback = Types.VerifyCallback;
  type VerifyCallbackWithRequest = Types.VerifyCallbackWithRequest;
  type VerifyDoneCallback = Types.VerifyDoneCallback;
  type VerifyOptions = Types.VerifyOptions;
}

// Node finds the named exports of a CommonJS file by looking for this very form of assignment.
(module.exports as StrategyClass).Strategy = Strategy;

export = Strategy;
