import type { Request } from 'express';
import { callback, check, flag, isRecord, isText, options, text } from '../config/checks';
import type { DirectoryOptions } from '../config/directory-options';
import {
  DIRECTORY_CHECKS,
  type DirectorySettings,
  resolveDirectorySettings,
} from '../config/directory-settings';
import type { GivenOptions } from '../diagnosis/run';
import { sureFlawOf } from '../config/password-flaw';
import { warnOnce } from '../common/warning';

/** What a `credentials` function returns. Both values are validated before use. */
export interface Credentials {
  username?: unknown;
  password?: unknown;
}

type Eventually<T> = T | null | undefined | Promise<T | null | undefined>;

/** The options of `LdapPooledStrategy`. */
export interface StrategyOptions extends DirectoryOptions {
  /** The name for `passport.authenticate`. @defaultValue `'ldap'` */
  name?: string | undefined;
  /** The realm in the Basic challenge. Characters outside ASCII are percent-encoded. @defaultValue `'LDAP'` */
  realm?: string | undefined;
  /** Where to find the name and password. @defaultValue a Basic header, or else the form or JSON body */
  credentials?: 'form' | 'basic' | ((req: Request) => Eventually<Credentials>) | undefined;
  /** The body field that holds the name, or a path such as `user[name]`. @defaultValue `'username'` */
  usernameField?: string | undefined;
  /** The body field that holds the password, or a path such as `user[password]`. @defaultValue `'password'` */
  passwordField?: string | undefined;
  /** Returns the login name of a user whom another strategy logged in, so that rules can judge that user. */
  identify?: ((req: Request) => Eventually<string>) | undefined;
  /** Passes the request to `verify`, before the profile. @defaultValue `false` */
  passReqToCallback?: boolean | undefined;
}

export interface HttpSettings
  extends
    Pick<StrategyOptions, 'credentials' | 'identify'>,
    Required<Pick<StrategyOptions, 'name' | 'usernameField' | 'passwordField' | 'passReqToCallback'>> {
  /** The value of `WWW-Authenticate`. */
  challenge: string;
}

const strategyOptions = options({
  ...DIRECTORY_CHECKS,
  name: text,
  realm: check<string>(
    'text without control characters',
    (value) => isText(value) && !/[\p{Cc}\p{Cs}]/u.test(value),
  ),
  credentials: check<StrategyOptions['credentials']>(
    "'form', 'basic' or a function",
    (value) => value === 'form' || value === 'basic' || typeof value === 'function',
  ),
  usernameField: text,
  passwordField: text,
  identify: callback<StrategyOptions['identify']>(),
  passReqToCallback: flag,
});

export function resolveOptions(given: unknown): {
  http: HttpSettings;
  directory: DirectorySettings;
  checked: GivenOptions;
} {
  if (isForLdapauth(given))
    throw new TypeError(
      "These look like passport-ldapauth's options. Load 'passport-ldap-pooled/ldapauth' for them. " +
        'To replace that package by an override, see docs/migrating-from-passport-ldapauth.md.',
    );
  const checked = strategyOptions(given, '');
  const { name = 'ldap', realm = 'LDAP', usernameField = 'username', passwordField = 'password' } = checked;
  const { credentials, identify, passReqToCallback = false } = checked;
  const flaw = sureFlawOf(checked.bindPassword);
  if (flaw) warnOnce(flaw);
  const challenge = `Basic realm=${quoted(realm)}, charset="UTF-8"`;
  return {
    http: { name, credentials, identify, usernameField, passwordField, passReqToCallback, challenge },
    directory: resolveDirectorySettings(checked),
    checked,
  };
}

function isForLdapauth(given: unknown): boolean {
  return typeof given === 'function' || (isRecord(given) && isRecord(given.server));
}

/** Only ASCII is safe in a header: Node writes the rest as Latin-1 or as UTF-8, depending on the body. */
function quoted(realm: string): string {
  return `"${realm.replace(/["\\]/g, '\\$&').replace(/[^ -~]+/g, encodeURIComponent)}"`;
}
