// Calls every function, constructor and method of the releases with their own types. Never run.

import type { Request, RequestHandler, Router } from 'express';
import passport from 'passport';
import * as api from 'passport-ldap-pooled';
import { ApacheConfigError, type ApacheRouter, apacheRouter } from 'passport-ldap-pooled/apache';
import { fileStore } from 'passport-ldap-pooled/file-store';
import Ldapauth from 'passport-ldap-pooled/ldapauth';
import { registerMetrics } from 'passport-ldap-pooled/prometheus';
import { redisStore } from 'passport-ldap-pooled/redis-store';
import type { OpenMetricsContentType, Registry } from 'prom-client';
import type * as OldLdapauth from '../fixtures/release-4d634fa/ldapauth-types';
import type * as Old from '../fixtures/release-4d634fa/types';
import type * as Later from '../fixtures/release-482c45f/types';

declare function some<T>(): T;
type User = string | { dn: string };

const ldap: api.Strategy = new api.LdapPooledStrategy(some<Old.StrategyOptions>());
passport.use(new api.Strategy(some<Old.StrategyOptions>(), some<Old.Verify>()));
new api.Strategy(some<Old.StrategyOptions & { passReqToCallback: true }>(), some<Old.VerifyWithRequest>());
ldap.name satisfies string;
ldap.authenticate(some<Request>());
ldap.require(some<Old.RuleSource>()) satisfies RequestHandler;
ldap.require(some<Old.RuleSource>(), some<Old.GuardOptions>()) satisfies Old.Guard;
ldap.requireGroup(...some<string[]>()) satisfies Old.Guard;
ldap.basicAuth() satisfies RequestHandler;
ldap.basicAuth(some<Old.RuleSource>(), some<Old.GuardOptions>()) satisfies Old.Guard;
ldap.login('name', 'password') satisfies Promise<Old.Profile>;
ldap.lookup(some<User>()) satisfies Promise<Old.Profile | undefined>;
ldap.check(some<User>(), some<Old.Rule>()) satisfies Promise<boolean>;
ldap.groupsOf(some<User>()) satisfies Promise<string[]>;
[ldap.invalidate('name'), ldap.flush(), ldap.close()] satisfies Promise<void>[];

const client = new api.LdapClient(some<Old.LdapClientOptions>());
client.search(some<Old.SearchOptions>()) satisfies Promise<Old.LdapEntry[]>;
client.verifyPassword(some<Old.LdapEntry | string | undefined>(), 'password') satisfies Promise<void>;
client.close() satisfies Promise<void>;

new api.LdapError(some<Old.LdapErrorCode>(), 'message') satisfies Error;
new api.LdapError('UNAVAILABLE', 'message', { cause: 1 }) satisfies {
  code: api.LdapErrorCode;
  status: number;
};

const manager: api.PoolManager = api.poolManager;
manager.configure(some<Old.ConnectionOptions>());
manager.stats() satisfies api.PoolManagerStats;
manager.close() satisfies Promise<void>;

api.escapeDN('text') satisfies string;
api.escapeFilter(some<string | Uint8Array>()) satisfies string;
api.ldapOverrides(some<Old.RouteOverrides>()) satisfies RequestHandler;
api.ldapRouter(some<Old.RouterOptions>()) satisfies Router;
api.ldapStatus(some<Old.StatusOptions>()) satisfies Router;

fileStore(some<Old.FileStoreOptions>()) satisfies Old.SharedStore;
redisStore(some<Old.RedisStoreOptions>()) satisfies Old.SharedStore;
registerMetrics(some<Registry | Registry<OpenMetricsContentType>>()) satisfies () => void;

apacheRouter('httpd.conf') satisfies ApacheRouter;
apacheRouter(some<string | URL>(), some<Old.ApacheRouterOptions>()) satisfies Old.ApacheRouter;
new ApacheConfigError({ file: 'name', line: 1 }, 'problem') satisfies Error & { file: string; line: number };

const dropIn: Ldapauth.Strategy = new Ldapauth(some<OldLdapauth.Options | OldLdapauth.OptionsFunction>());
dropIn.authenticate(some<Request>(), some<OldLdapauth.AuthenticateOptions>());
passport.use(new Ldapauth.Strategy(some<OldLdapauth.Options>(), some<OldLdapauth.VerifyCallback>()));
new Ldapauth(some<OldLdapauth.Options>(), some<OldLdapauth.VerifyCallbackWithRequest>());

// Commit 482c45f added these.
new api.Strategy(some<Later.StrategyOptions>(), some<Later.Verify>());
ldap.require(some<Later.RuleSource>(), some<Later.GuardOptions>()) satisfies Later.GuardOrHook;
ldap.changePassword('name', 'old', 'new') satisfies Promise<Later.Profile>;
ldap.serializeUser() satisfies Later.SerializeUser;
ldap.deserializeUser() satisfies Later.DeserializeUser;
ldap.deserializeUser(some<Later.RestoreUser>()) satisfies Later.DeserializeUser;
[ldap.diagnose(), ldap.diagnose(some<Later.DiagnoseOptions>())] satisfies Promise<api.Diagnosis>[];
some<api.LdapError>().reason satisfies api.RejectionReason | undefined;
apacheRouter('httpd.conf', some<Later.ApacheRouterOptions>()) satisfies Later.ApacheRouter;
