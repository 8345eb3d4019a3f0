import { randomBytes } from 'node:crypto';
import type { Store } from 'express-session';
import type { SharedCacheOptions, StrategyOptions, TlsOptions } from 'passport-ldap-pooled';
import { fileStore } from 'passport-ldap-pooled/file-store';
import { redisStore } from 'passport-ldap-pooled/redis-store';

export interface Config {
  ldap: StrategyOptions;
  /** A group's DN. */
  adminGroup: string;
  sessionSecret: string;
  /** Memory by default. */
  sessionStore?: Store;
  /** TLS settings for /api/partner alone. Without them there is no such route. */
  partnerTls?: TlsOptions;
}

export type Environment = Record<string, string | undefined>;

function required(env: Environment, name: string, example: string): string {
  const value = env[name];
  if (!value) throw new Error(`Set ${name}, for example to ${example}`);
  return value;
}

function isOn(env: Environment, name: string): boolean {
  const value = (env[name] ?? 'false').toLowerCase();
  if (!['true', '1', 'false', '0'].includes(value)) throw new Error(`Set ${name} to true or false.`);
  return value === 'true' || value === '1';
}

function sharedCache(env: Environment): SharedCacheOptions | undefined {
  const { REDIS_URL: url, CACHE_FILE: path } = env;
  const store = url ? redisStore({ url }) : path && fileStore({ path });
  if (!store) return undefined;
  return { store, secret: required(env, 'CACHE_SECRET', 'the output of "openssl rand -base64 32"') };
}

function partnerTls({
  PARTNER_CA: ca,
  PARTNER_CERT: cert,
  PARTNER_KEY: key,
}: Environment): Config['partnerTls'] {
  return (ca ?? cert ?? key) ? { mode: 'starttls', ca, cert, key } : undefined;
}

/** Reads the environment variables that README.md lists. An empty one counts as unset. */
export function configFromEnvironment(variables: Environment): Config {
  const env = Object.fromEntries(Object.entries(variables).filter(([, value]) => value));
  return {
    ldap: {
      url: required(env, 'LDAP_URL', 'ldaps://ldap.example.com/ou=people,dc=example,dc=com?uid'),
      bindDN: env.LDAP_BIND_DN,
      bindPassword: env.LDAP_BIND_PASSWORD,
      activeDirectory: isOn(env, 'LDAP_ACTIVE_DIRECTORY'),
      tls: { mode: isOn(env, 'LDAP_STARTTLS') ? 'starttls' : undefined, ca: env.LDAP_CA },
      watch: isOn(env, 'LDAP_WATCH'),
      sharedCache: sharedCache(env),
    },
    adminGroup: required(env, 'LDAP_ADMIN_GROUP', 'cn=admins,ou=groups,dc=example,dc=com'),
    partnerTls: partnerTls(env),
    sessionSecret: env.SESSION_SECRET ?? randomBytes(32).toString('hex'),
  };
}
