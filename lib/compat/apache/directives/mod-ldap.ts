import type { CacheOptions, ConnectionOptions, ReferralOptions, TlsOptions } from '../../../index';
import type { Place } from '../problems';
import { addCertificate, type Certificates } from './certificates';
import { choice, count, duration, flag, readers, tlsMode, word } from './values';

/** What mod_ldap's directives say outside any section. */
export interface ServerSettings {
  connection: Omit<ConnectionOptions, 'tls' | 'referrals'>;
  tls: Pick<TlsOptions, 'mode' | 'verifyServerCert'>;
  certificates?: Certificates;
  cache: CacheOptions;
  opCache: CacheOptions;
  sharedCacheFile?: { place: Place; path: string };
  sharedCacheBytes?: number;
}

/** What mod_ldap's directives say inside a section. */
export interface RouteSettings {
  referrals: ReferralOptions;
  certificates?: Certificates;
}

const MAX_ENTRIES = 10_000_000;
const ANY_LENGTH = { max: Number.MAX_SAFE_INTEGER };

/** These directives are allowed only at the top level. */
export const GLOBAL_READERS = readers<ServerSettings>({
  LDAPCacheEntries: (line, { cache }) => (cache.entries = count(line, 0, MAX_ENTRIES)),
  LDAPCacheTTL: (line, { cache }) => (cache.ttlMs = duration(line, ANY_LENGTH)),
  LDAPOpCacheEntries: (line, { opCache }) => (opCache.entries = count(line, 0, MAX_ENTRIES)),
  LDAPOpCacheTTL: (line, { opCache }) => (opCache.ttlMs = duration(line, ANY_LENGTH)),
  LDAPSharedCacheFile: (line, server, { resolve }) =>
    (server.sharedCacheFile = { place: line, path: resolve(word(line, 'a path')) }),
  LDAPSharedCacheSize: (line, server) => (server.sharedCacheBytes = count(line)),
  LDAPConnectionTimeout: (line, { connection }) => (connection.connectTimeoutMs = duration(line)),
  LDAPTimeout: (line, { connection }) => (connection.timeoutMs = duration(line)),
  LDAPRetries: (line, { connection }) => (connection.retries = count(line, 0, 1000)),
  LDAPRetryDelay: (line, { connection }) => (connection.retryDelayMs = duration(line)),
  LDAPLibraryDebug: (line, { connection }) =>
    (connection.debug = !/^(?:off|disabled)$/i.test(word(line)) && count(line) > 0),
  LDAPTrustedGlobalCert: addCertificate,
  LDAPVerifyServerCert: (line, { tls }) => (tls.verifyServerCert = flag(line)),
  AuthLDAPCharsetConfig: (line, _server, { warn }) =>
    warn(line, `${line.name} is ignored: credentials are read as UTF-8, or else as Latin-1.`),
});

/** These directives are allowed at the top level and in a `<VirtualHost>`. */
export const HOST_READERS = readers<ServerSettings>({
  LDAPConnectionPoolTTL: (line, { connection }) =>
    (connection.pool = { ttlMs: duration(line, { mayBeNegative: true }) }),
  LDAPTrustedMode: (line, { tls }) => (tls.mode = tlsMode(line)),
});

/** These directives are allowed in a section. */
export const ROUTE_READERS = readers<RouteSettings>({
  LDAPReferrals: (line, { referrals }) =>
    (referrals.follow = choice(line, { On: true, Off: false, default: 'anonymous' })),
  LDAPReferralHopLimit: (line, { referrals }) => (referrals.hopLimit = count(line, 1, 64)),
  LDAPTrustedClientCert: addCertificate,
});
