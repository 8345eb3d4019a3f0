export type {
  ConnectionOptions,
  PoolOptions,
  ReferralOptions,
  RouteOverrides,
} from './config/connection-options';
export type {
  ActiveDirectoryOptions,
  CacheOptions,
  DialectName,
  GroupOptions,
  SharedCacheOptions,
  WatchOptions,
} from './config/directory-options';
export type { TlsOptions } from './config/tls-options';
export type { DiagnoseOptions, Diagnosis, DiscoveredOptions, Finding } from './diagnosis/types';
export type { LoginEvent, LoginOutcome, OperationEvent, ServerEvent } from './common/channels';
export type { AttributeValue } from './dialects/attributes';
export { LdapClient, type LdapEntry } from './directory/client/ldap-client';
export type { LdapClientOptions, SearchOptions } from './directory/client/options';
export type { Profile } from './directory/users/profile';
export type { Rule } from './directory/rules/rule';
export { LdapError, type LdapErrorCode, type RejectionReason } from './common/errors';
export { type DomainsOptions, type LdapDomains, ldapDomains } from './http/domains';
export type { Guard, GuardOptions, GuardOrHook, RuleSource } from './http/guards';
export type { Credentials, StrategyOptions } from './http/options';
export { ldapOverrides } from './http/overrides';
export { ldapRouter, type RouterOptions } from './http/router';
export type { DeserializeUser, RestoreUser, SerializeUser } from './http/sessions';
export * from './status';
export { LdapPooledStrategy, LdapPooledStrategy as Strategy } from './http/strategy';
export type { Verify, VerifyDone, VerifyWithRequest } from './http/verify';
export { escapeDN } from './ldap/syntax/dn';
export { escapeFilter } from './ldap/syntax/filter';
export { type PoolManager, poolManager } from './pool/manager';
export type { AddressStats, LatencyStats, PoolManagerStats, PoolStats, ServerStats } from './pool/stats';
export type { SharedStore } from './common/shared-store';
