// Compiles only while every type of the release is still exported, and still fits where it did. Never run.

import type * as Now from 'passport-ldap-pooled';
import type * as Apache from 'passport-ldap-pooled/apache';
import type * as FileStore from 'passport-ldap-pooled/file-store';
import type Ldapauth from 'passport-ldap-pooled/ldapauth';
import type * as RedisStore from 'passport-ldap-pooled/redis-store';
import type * as OldLdapauth from '../fixtures/release-0.1.0/ldapauth-types';
import type * as Old from '../fixtures/release-0.1.0/types';

type Opaque = Uint8Array | ((...args: never[]) => unknown);

/** Every field and every literal value in a type, such as '.tls.mode=ssl'. Assignability misses a lost optional one. */
type Paths<T, Depth extends unknown[] = []> = Depth['length'] extends 5
  ? never
  : T extends string | boolean
    ? string extends T
      ? never
      : `=${T}`
    : T extends Opaque
      ? never
      : T extends readonly (infer Item)[]
        ? Paths<Item, [...Depth, 0]>
        : T extends object
          ? { [K in keyof T & string]-?: `.${K}${'' | Paths<T[K], [...Depth, 0]>}` }[keyof T & string]
          : never;

/** A result may gain values, such as error codes. */
type Widened<T> = T extends string
  ? string
  : T extends Opaque
    ? T
    : T extends object
      ? { [K in keyof T]: Widened<T[K]> }
      : T;

type Lost<Was, Is> = Exclude<Paths<Was>, Paths<Is>>;
type Given<Was, Is> = Lost<Was, Is> | ([Was] extends [Is] ? never : 'takes less than it did');
type Returned<Was, Is> = Lost<Was, Is> | ([Is] extends [Widened<Was>] ? never : 'gives something else');
type Both<Was, Is> = Given<Was, Is> | Returned<Was, Is>;
type Nothing<Problems extends never> = Problems;

export type Checks = [
  Nothing<Given<Old.ActiveDirectoryOptions, Now.ActiveDirectoryOptions>>,
  Nothing<Given<Old.CacheOptions, Now.CacheOptions>>,
  Nothing<Given<Old.ConnectionOptions, Now.ConnectionOptions>>,
  Nothing<Given<Old.Credentials, Now.Credentials>>,
  Nothing<Given<Old.GroupOptions, Now.GroupOptions>>,
  Nothing<Given<Old.GuardOptions, Now.GuardOptions>>,
  Nothing<Given<Old.LdapClientOptions, Now.LdapClientOptions>>,
  Nothing<Given<Old.PoolOptions, Now.PoolOptions>>,
  Nothing<Given<Old.ReferralOptions, Now.ReferralOptions>>,
  Nothing<Given<Old.RouteOverrides, Now.RouteOverrides>>,
  Nothing<Given<Old.RouterOptions, Now.RouterOptions>>,
  Nothing<Given<Old.Rule, Now.Rule>>,
  Nothing<Given<Old.RuleSource, Now.RuleSource>>,
  Nothing<Given<Old.SearchOptions, Now.SearchOptions>>,
  Nothing<Given<Old.SharedCacheOptions, Now.SharedCacheOptions>>,
  Nothing<Given<Old.StatusOptions, Now.StatusOptions>>,
  Nothing<Given<Old.StrategyOptions, Now.StrategyOptions>>,
  Nothing<Given<Old.TlsOptions, Now.TlsOptions>>,
  Nothing<Given<Old.Verify, Now.Verify>>,
  Nothing<Given<Old.VerifyWithRequest, Now.VerifyWithRequest>>,
  Nothing<Given<Old.WatchOptions, Now.WatchOptions>>,
  Nothing<Both<Old.AttributeValue, Now.AttributeValue>>,
  Nothing<Both<Old.Guard, Now.Guard>>,
  Nothing<Both<Old.LdapEntry, Now.LdapEntry>>,
  Nothing<Both<Old.Profile, Now.Profile>>,
  Nothing<Both<Old.SharedStore, Now.SharedStore>>,
  Nothing<Both<Old.VerifyDone, Now.VerifyDone>>,
  Nothing<Returned<Old.CacheSetStatus, Now.CacheSetStatus>>,
  Nothing<Returned<Old.CacheStats, Now.CacheStats>>,
  Nothing<Returned<Old.DirectoryHealth, Now.DirectoryHealth>>,
  Nothing<Returned<Old.HealthReport, Now.HealthReport>>,
  Nothing<Returned<Old.LatencyStats, Now.LatencyStats>>,
  Nothing<Returned<Old.LdapErrorCode, Now.LdapErrorCode>>,
  Nothing<Returned<Old.LoginEvent, Now.LoginEvent>>,
  Nothing<Returned<Old.LoginOutcome, Now.LoginOutcome>>,
  Nothing<Returned<Old.OperationEvent, Now.OperationEvent>>,
  Nothing<Returned<Old.PoolManagerStats, Now.PoolManagerStats>>,
  Nothing<Returned<Old.PoolStats, Now.PoolStats>>,
  Nothing<Returned<Old.Refusal, Now.Refusal>>,
  Nothing<Returned<Old.ServerEvent, Now.ServerEvent>>,
  Nothing<Returned<Old.ServerStats, Now.ServerStats>>,
  Nothing<Returned<Old.SharedCacheStats, Now.SharedCacheStats>>,
  Nothing<Returned<Old.StatusReport, Now.StatusReport>>,
  Nothing<Returned<Old.StrategyStatus, Now.StrategyStatus>>,
  Nothing<Returned<Old.WatchStats, Now.WatchStats>>,
  Nothing<Given<Old.FileStoreOptions, FileStore.FileStoreOptions>>,
  Nothing<Given<Old.RedisStoreOptions, RedisStore.RedisStoreOptions>>,
  Nothing<Given<Old.ApacheRouterOptions, Apache.ApacheRouterOptions>>,
  Nothing<Given<Old.HostResolver, Apache.HostResolver>>,
  Nothing<Given<Old.StaticFileOptions, Apache.StaticFileOptions>>,
  Nothing<Given<OldLdapauth.AuthenticateOptions, Ldapauth.AuthenticateOptions>>,
  Nothing<Given<OldLdapauth.CredentialsLookup, Ldapauth.CredentialsLookup>>,
  Nothing<Given<OldLdapauth.CredentialsLookupResult, Ldapauth.CredentialsLookupResult>>,
  Nothing<Given<OldLdapauth.FailureErrorCallback, Ldapauth.FailureErrorCallback>>,
  Nothing<Given<OldLdapauth.Options, Ldapauth.Options>>,
  Nothing<Given<OldLdapauth.OptionsFunction, Ldapauth.OptionsFunction>>,
  Nothing<Given<OldLdapauth.ServerOptions, Ldapauth.ServerOptions>>,
  Nothing<Given<OldLdapauth.VerifyCallback, Ldapauth.VerifyCallback>>,
  Nothing<Given<OldLdapauth.VerifyCallbackWithRequest, Ldapauth.VerifyCallbackWithRequest>>,
  Nothing<Given<OldLdapauth.VerifyOptions, Ldapauth.VerifyOptions>>,
  Nothing<Both<OldLdapauth.OptionsFunctionCallback, Ldapauth.OptionsFunctionCallback>>,
  Nothing<Both<OldLdapauth.VerifyDoneCallback, Ldapauth.VerifyDoneCallback>>,
];
