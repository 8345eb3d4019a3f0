import type { Redis } from 'ioredis';
import { messageOf } from '../../errors';
import type { StoreConnection } from '../../shared-store';

const PREFIX = 'ldap-pooled:';

/** One key per script, so that it runs on Redis Cluster too. A value of another type counts as missing. */
const SWAP = `
local current = redis.pcall('GET', KEYS[1])
if type(current) ~= 'string' then current = '' end
if current ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[2])
return 1`;

const absentIfWrongType = (error: unknown): null => {
  if (messageOf(error).startsWith('WRONGTYPE')) return null;
  throw error;
};

/** `ready` resolves to a client that can take a command now, so that none piles up in its offline queue. */
function redisConnection(ready: () => Promise<Redis>, close: () => void): StoreConnection {
  const read = async (key: string, length?: number): Promise<Buffer | undefined> => {
    const client = await ready();
    const reading = length
      ? client.getrangeBuffer(PREFIX + key, 0, length - 1)
      : client.getBuffer(PREFIX + key);
    const value = await reading.catch(absentIfWrongType);
    return value?.length ? value : undefined;
  };
  return {
    get: read,
    getJournal: read,
    async set(key, value, ttlMs) {
      await (await ready()).set(PREFIX + key, value, 'PX', ttlMs);
    },
    swapJournal: async (key, expected, next) =>
      (await (await ready()).eval(SWAP, 1, PREFIX + key, expected ?? '', next)) === 1,
    close: () => Promise.resolve().then(close),
  };
}

/** The application's client: it connects, reconnects and closes as the application set it up. */
export function borrowClient(client: Redis): StoreConnection {
  let becomingReady: Promise<unknown> | undefined;
  const ready = async (): Promise<Redis> => {
    if (client.status === 'wait') client.connect().catch(() => undefined);
    if (client.status === 'ready') return client;
    if (client.status !== 'connecting' && client.status !== 'connect')
      throw new Error('Redis is not connected.');
    await (becomingReady ??= new Promise((resolve) => client.once('ready', resolve)).then(
      () => (becomingReady = undefined),
    ));
    return client;
  };
  return redisConnection(ready, () => undefined);
}

/** A client of our own. It reconnects when next used, since a retry timer would keep the process alive. */
export function ownClient(RedisClient: typeof Redis, url: string, timeoutMs: number): StoreConnection {
  const client = new RedisClient(url, {
    lazyConnect: true,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    retryStrategy: null,
    connectTimeout: timeoutMs,
    socketTimeout: timeoutMs,
    disconnectTimeout: 0,
  });
  let lastError: unknown;
  let connecting: Promise<void> | undefined;
  client.on('error', (error) => (lastError = error));
  client.on('connect', () => client.stream.unref());

  const connect = async (): Promise<void> => {
    lastError = undefined;
    try {
      await client.connect();
    } catch (error) {
      // Only the text: the error of a refused AUTH carries the password in its fields.
      throw new Error(`Cannot connect to Redis: ${messageOf(lastError ?? error)}`); // eslint-disable-line preserve-caught-error
    } finally {
      connecting = undefined;
    }
  };
  const ready = async (): Promise<Redis> => {
    if (client.status !== 'ready') await (connecting ??= connect());
    return client;
  };
  return redisConnection(ready, () => client.disconnect());
}
