import type { Redis } from 'ioredis';
import { WRITE_LIMIT_MS } from './cache/shared/guarded-store';
import { defineStore, type SharedStore } from './common/shared-store';
import { borrowClient, ownClient } from './cache/stores/redis';
import { check, isRecord, isText, options } from './config/checks';
import { requirePeer } from './common/optional-peer';

/** The options of `redisStore`: a URL or a client. */
export type RedisStoreOptions =
  /** `redis://[user:password@]host[:port][/db]`, or `rediss://` for TLS. */
  | { url: string; client?: undefined }
  /** Your own ioredis `Redis` or `Cluster` client, such as one for Sentinel. The store never closes it. */
  | { client: { readonly status: string; getBuffer(key: string): Promise<Buffer | null> }; url?: undefined };

const redisOptions = options({
  url: check<string>(
    'a redis:// or rediss:// URL',
    (value) => isText(value) && /^rediss?:\/\//.test(value) && URL.canParse(value),
  ),
  client: check<Redis>(
    'an ioredis client',
    (value) => isRecord(value) && typeof value.getBuffer === 'function',
  ),
});

/**
 * A store for `sharedCache` on Redis or Valkey, which many machines share. It needs the package `ioredis`.
 *
 * @example sharedCache: { store: redisStore({ url: 'redis://cache.example.com' }), secret }
 */
export function redisStore(given: RedisStoreOptions): SharedStore {
  const { url, client } = redisOptions(given, '');
  if (client && !url) return defineStore('redis', () => borrowClient(client));
  if (!url || client) throw new TypeError('redisStore needs either url or client');
  const RedisClient = requirePeer('ioredis', 'redisStore', () => require('ioredis')) as typeof Redis;
  return defineStore('redis', () => ownClient(RedisClient, url, WRITE_LIMIT_MS));
}
