import { check, flag, integer, listOf, oneOf, options } from './checks';
import type { ConnectionOptions, PoolOptions } from './connection-options';
import { type HostPattern, hostPattern } from './host-pattern';
import { tls, tlsKey, type TlsSettings } from './tls-settings';

export interface ReferralSettings {
  follow: boolean | 'anonymous';
  hopLimit: number;
  allowHosts: HostPattern[];
}

/** Connection options with every layer and default applied. */
export interface ConnectionSettings extends Required<Omit<ConnectionOptions, 'tls' | 'referrals' | 'pool'>> {
  tls: TlsSettings;
  referrals: ReferralSettings;
  pool: Required<Omit<PoolOptions, 'serviceBindFirst'>> & Pick<PoolOptions, 'serviceBindFirst'>;
}

/** The checked options of the process, a strategy or a route. */
export type Layer = {
  [Key in keyof ConnectionSettings]?: Key extends 'tls' | 'referrals' | 'pool'
    ? Partial<ConnectionSettings[Key]>
    : ConnectionSettings[Key];
};

export const DEFAULT_CONNECTION_SETTINGS: ConnectionSettings = {
  tls: { mode: 'none', verifyServerCert: true },
  referrals: { follow: true, hopLimit: 5, allowHosts: [] },
  connectTimeoutMs: 10_000,
  timeoutMs: 60_000,
  retries: 3,
  retryDelayMs: 0,
  pool: { ttlMs: -1, max: 64, maxWaiting: 10_000, acquireTimeoutMs: 10_000, probeAfterMs: 30_000 },
  debug: false,
};

export const ROUTE_CHECKS = {
  tls,
  referrals: options({
    follow: oneOf(true, false, 'anonymous'),
    hopLimit: integer(1, 64),
    allowHosts: listOf(hostPattern, { allowEmpty: true }),
  }),
};

export const CONNECTION_CHECKS = {
  ...ROUTE_CHECKS,
  connectTimeoutMs: integer(0),
  timeoutMs: integer(0),
  retries: integer(0, 1000),
  retryDelayMs: integer(0),
  pool: options({
    ttlMs: integer(-(2 ** 31)),
    max: integer(1, 65_535),
    maxWaiting: integer(0),
    acquireTimeoutMs: integer(1),
    probeAfterMs: integer(0),
    serviceBindFirst: flag,
  }),
  debug: check<ConnectionSettings['debug']>('true, false or a function', (value) =>
    ['boolean', 'function'].includes(typeof value),
  ),
};

export function applyLayer(settings: ConnectionSettings, layer: Layer): ConnectionSettings {
  return {
    ...settings,
    ...layer,
    tls: { ...settings.tls, ...layer.tls },
    referrals: { ...settings.referrals, ...layer.referrals },
    pool: { ...settings.pool, ...layer.pool },
  };
}

export function bindsServiceFirst({ pool }: ConnectionSettings): boolean {
  return pool.serviceBindFirst ?? pool.ttlMs !== 0;
}

/** Whether a layer sets a certificate or another TLS detail, and no later layer sets only the mode. */
export function expectsTls(layers: Layer[]): boolean {
  const isTlsSetting = ([key, value]: [string, unknown]): boolean =>
    value !== undefined && key !== 'mode' && key !== 'verifyServerCert';
  const hasTlsSetting = (layer: Layer): boolean => Object.entries(layer.tls ?? {}).some(isTlsSetting);
  const last = layers.findLast((layer) => hasTlsSetting(layer) || layer.tls?.mode !== undefined);
  return last !== undefined && hasTlsSetting(last);
}

/** A key that is equal, in every process, for settings under which the directory's answers are interchangeable. */
export function trustKey({ tls, referrals }: ConnectionSettings): string {
  return JSON.stringify([tlsKey(tls), [referrals.follow, referrals.hopLimit, referrals.allowHosts]]);
}
