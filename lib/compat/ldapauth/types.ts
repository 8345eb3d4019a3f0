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
  bindDN?: string;
  bindCredentials?: string;
  /** Another name for `bindDN`, and wins over it. */
  bindDn?: string;
  /** Another name for `bindDN`. */
  adminDn?: string;
  /** Another name for `bindCredentials`. */
  Credentials?: string;
  /** Another name for `bindCredentials`. */
  adminPassword?: string;

  searchBase: string;
  /** Each `{{username}}` becomes the name that was typed, escaped. */
  searchFilter: string;
  /** @defaultValue `'sub'` */
  searchScope?: Scope;
  /** @defaultValue all */
  searchAttributes?: string[];
  /** The user's property to bind with. @defaultValue `'dn'` */
  bindProperty?: string;

  /** Together with `groupSearchFilter`, gives the user `_groups`. */
  groupSearchBase?: string;
  /** A template with `{{dn}}` and `{{username}}`, the entry's `uid`; or a function, which must do its own escaping. */
  groupSearchFilter?: string | ((user: any) => string);
  /** @defaultValue `'sub'` */
  groupSearchScope?: Scope;
  /** @defaultValue all */
  groupSearchAttributes?: string[];
  /** The user's property that `{{dn}}` stands for. @defaultValue `'dn'` */
  groupDnProperty?: string;

  /** Gives each entry `_raw`, with its values as Buffers. */
  includeRaw?: boolean;
  /** Remembers up to 100 logins for five minutes each. */
  cache?: boolean;
  starttls?: boolean;
  /** Used with `ldaps://` or `starttls`. A setting that cannot be honoured fails the login with an error. */
  tlsOptions?: ConnectionOptions;
  /** The limit for each operation, in ms. */
  timeout?: number;
  /** The limit for connecting, in ms. */
  connectTimeout?: number;

  /** Ignored, like the options below it: the pool looks after connections. */
  reconnect?: any;
  idleTimeout?: number;
  queueSize?: number;
  queueTimeout?: number;
  queueDisable?: boolean;
  socketPath?: string;
  strictDN?: boolean;
  log?: any;
}

/** `name` and `pass` are what the basic-auth package returns. */
export interface CredentialsLookupResult {
  username?: string;
  password?: string;
  name?: string;
  pass?: string;
  /** Never read. */
  user?: string;
}

export type CredentialsLookup = (req: IncomingMessage) => CredentialsLookupResult | null | undefined;
export type FailureErrorCallback = (error: any) => void;

/** The strategy's options. */
export interface Options {
  server: ServerOptions;
  /** Read from the body, then the query string; `a[b]` is a nested field. @defaultValue `'username'` */
  usernameField?: string;
  /** @defaultValue `'password'` */
  passwordField?: string;
  /** Finds the credentials, in place of the two fields. */
  credentialsLookup?: CredentialsLookup;
  /** @defaultValue 400 */
  missingCredentialsStatus?: number;
  /** Calls `verify` with the request first. */
  passReqToCallback?: boolean;
  /** Reports the directory's errors to Passport as failures with status 500. */
  handleErrorsAsFailures?: boolean;
  /** Sees each error that `handleErrorsAsFailures` turns into a failure. */
  failureErrorCallback?: FailureErrorCallback;
}

export type OptionsFunctionCallback = (error: any, options: Options) => void;
/** Runs for each request. One that declares a single parameter gets the callback alone. */
export type OptionsFunction = (req: IncomingMessage, callback: OptionsFunctionCallback) => void;

/** Replacements for the failure messages. */
export interface Messages {
  badRequestMessage?: string;
  invalidCredentials?: string;
  /** Never used: an unknown user gets `invalidCredentials`. */
  userNotFound?: string;
  noSuchObject?: string;
  constraintViolation?: string;
  invalidLogonHours?: string;
  invalidWorkstation?: string;
  passwordExpired?: string;
  accountDisabled?: string;
  accountExpired?: string;
  passwordMustChange?: string;
  accountLockedOut?: string;
}

/** The options of `passport.authenticate('ldapauth', options)`. */
export interface AuthenticateOptions extends PassportOptions, Messages {}

export interface VerifyOptions {
  message: string;
}

export type VerifyDoneCallback = (error: any, user?: any, info?: VerifyOptions) => void;
export type VerifyCallback = (user: any, done: VerifyDoneCallback) => void;
export type VerifyCallbackWithRequest = (req: IncomingMessage, user: any, done: VerifyDoneCallback) => void;
