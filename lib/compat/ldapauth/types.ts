/* eslint-disable @typescript-eslint/no-explicit-any -- code that compiles against passport-ldapauth must compile here */
import type { IncomingMessage } from 'node:http';
import type { ConnectionOptions } from 'node:tls';
import type { AuthenticateOptions as PassportOptions } from 'passport';

export type Scope = 'base' | 'one' | 'sub';

/** Where the directory is, and how users and their groups are found in it. */
export interface ServerOptions {
  /** One server, or several for failover. */
  url: string | string[];
  /** The service account. Without it, searches are anonymous. */
  bindDN?: string | undefined;
  bindCredentials?: string | undefined;
  /** Another name for `bindDN`, which it overrides. */
  bindDn?: string | undefined;
  /** Another name for `bindDN`. */
  adminDn?: string | undefined;
  /** Another name for `bindCredentials`. */
  Credentials?: string | undefined;
  /** Another name for `bindCredentials`. */
  adminPassword?: string | undefined;

  searchBase: string;
  /** Each `{{username}}` becomes the name that was typed, escaped. */
  searchFilter: string;
  /** @defaultValue `'sub'` */
  searchScope?: Scope | undefined;
  /** @defaultValue all */
  searchAttributes?: string[] | undefined;
  /** The user's property to bind with. @defaultValue `'dn'` */
  bindProperty?: string | undefined;

  /** Together with `groupSearchFilter`, gives the user `_groups`. */
  groupSearchBase?: string | undefined;
  /** A template with `{{dn}}` and `{{username}}`, the entry's `uid`; or a function, which must do its own escaping. */
  groupSearchFilter?: string | ((user: any) => string) | undefined;
  /** @defaultValue `'sub'` */
  groupSearchScope?: Scope | undefined;
  /** @defaultValue all */
  groupSearchAttributes?: string[] | undefined;
  /** The user's property that `{{dn}}` stands for. @defaultValue `'dn'` */
  groupDnProperty?: string | undefined;

  /** Gives each entry `_raw`, with its values as Buffers. */
  includeRaw?: boolean | undefined;
  /** Remembers up to 100 logins for five minutes each. */
  cache?: boolean | undefined;
  starttls?: boolean | undefined;
  /** Used with `ldaps://` or `starttls`. A setting that cannot be honoured fails the login with an error. */
  tlsOptions?: ConnectionOptions | undefined;
  /** The limit for each operation, in ms. */
  timeout?: number | undefined;
  /** The limit for connecting, in ms. */
  connectTimeout?: number | undefined;

  /** This option and those below it are ignored, since the pool manages connections. */
  reconnect?: any;
  idleTimeout?: number | undefined;
  queueSize?: number | undefined;
  queueTimeout?: number | undefined;
  queueDisable?: boolean | undefined;
  socketPath?: string | undefined;
  timeLimit?: number | undefined;
  strictDN?: boolean | undefined;
  log?: any;
}

/** `name` and `pass` are what the basic-auth package returns. */
export interface CredentialsLookupResult {
  username?: string | undefined;
  password?: string | undefined;
  name?: string | undefined;
  pass?: string | undefined;
  /** Never read. */
  user?: string | undefined;
}

export type CredentialsLookup = (req: IncomingMessage) => CredentialsLookupResult | null | undefined;
export type FailureErrorCallback = (error: any) => void;

/** The strategy's options. */
export interface Options {
  server: ServerOptions;
  /** Read from the body, then the query string; `a[b]` is a nested field. @defaultValue `'username'` */
  usernameField?: string | undefined;
  /** @defaultValue `'password'` */
  passwordField?: string | undefined;
  /** Finds the credentials, in place of the two fields. */
  credentialsLookup?: CredentialsLookup | undefined;
  /** @defaultValue 400 */
  missingCredentialsStatus?: number | undefined;
  /** Calls `verify` with the request first. */
  passReqToCallback?: boolean | undefined;
  /** Reports the directory's errors to Passport as failures with status 500. */
  handleErrorsAsFailures?: boolean | undefined;
  /** Sees each error that `handleErrorsAsFailures` turns into a failure. */
  failureErrorCallback?: FailureErrorCallback | undefined;
}

export type OptionsFunctionCallback = (error: any, options: Options) => void;
/** Runs for each request. One that declares a single parameter gets the callback alone. */
export type OptionsFunction = (req: IncomingMessage, callback: OptionsFunctionCallback) => void;

/** Replacements for the failure messages. */
export interface Messages {
  badRequestMessage?: string | undefined;
  invalidCredentials?: string | undefined;
  /** Never used: an unknown user gets `invalidCredentials`. */
  userNotFound?: string | undefined;
  noSuchObject?: string | undefined;
  constraintViolation?: string | undefined;
  invalidLogonHours?: string | undefined;
  invalidWorkstation?: string | undefined;
  passwordExpired?: string | undefined;
  accountDisabled?: string | undefined;
  accountExpired?: string | undefined;
  passwordMustChange?: string | undefined;
  accountLockedOut?: string | undefined;
}

/** The options of `passport.authenticate('ldapauth', options)`. */
export interface AuthenticateOptions extends PassportOptions, Messages {}

export interface VerifyOptions {
  message: string;
}

export type VerifyDoneCallback = (error: any, user?: any, info?: VerifyOptions) => void;
export type VerifyCallback = (user: any, done: VerifyDoneCallback) => void;
export type VerifyCallbackWithRequest = (req: IncomingMessage, user: any, done: VerifyDoneCallback) => void;
