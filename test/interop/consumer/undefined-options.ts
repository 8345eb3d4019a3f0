// Compiled with exactOptionalPropertyTypes, and never run. An option that may be left out must take `undefined` too,
// as `process.env.NAME` may be. An error names the ones that do not.

import type * as Root from 'passport-ldap-pooled';
import type { ApacheRouterOptions } from 'passport-ldap-pooled/apache';
import type { fileStore } from 'passport-ldap-pooled/file-store';
import type Ldapauth from 'passport-ldap-pooled/ldapauth';
import type { redisStore } from 'passport-ldap-pooled/redis-store';

type Leaf = string | number | boolean | null | undefined | Function | Buffer | readonly unknown[];
/** These hold objects whose types are not ours. */
type Foreign = 'client' | 'store' | 'secureContext' | 'tlsOptions' | 'log' | 'reconnect';

/** The keys of a dictionary are no options. */
type IfRefusing<T, K extends keyof T> = string extends K
  ? never
  : {} extends Pick<T, K>
    ? Record<K, undefined> extends Pick<T, K>
      ? never
      : K
    : never;

type Refusing<T> = T extends Leaf
  ? never
  : { [K in keyof T]-?: IfRefusing<T, K> | (K extends Foreign ? never : Refusing<T[K]>) }[keyof T];

type None<T extends never> = T;

export type Checks = [
  None<Refusing<Root.StrategyOptions>>,
  None<Refusing<Root.GuardOptions>>,
  None<Refusing<Root.RouterOptions>>,
  None<Refusing<Root.LdapClientOptions>>,
  None<Refusing<Root.SearchOptions>>,
  None<Refusing<Parameters<Root.Strategy['diagnose']>[0]>>,
  None<Refusing<Parameters<typeof fileStore>[0]>>,
  None<Refusing<Parameters<typeof redisStore>[0]>>,
  None<Refusing<ApacheRouterOptions>>,
  None<Refusing<Ldapauth.Options>>,
  None<Refusing<Ldapauth.AuthenticateOptions>>,
  // @ts-expect-error the check can fail
  None<Refusing<{ pool?: { max?: number } | undefined }>>,
];
