import type { Redis } from 'ioredis';
import { messageOf } from '../../common/errors';
import type { StoreConnection } from '../../common/shared-store';

const PREFIX = 'ldap-pooled:';

/**
 * Compare-and-swap. The script touches one key, so it runs on Redis Cluster too. A value of another type counts as
 * missing.
 */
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

/** After a failover, the old primary keeps its connections and refuses their writes. */
const isReadOnly = (error: unknown): boolean => /\bREADONLY\b/.test(messageOf(error));

/** Runs a command on a client that can take it now, so that none piles up in an offline queue. */
type Send = <T>(command: (client: Redis) => Promise<T>) => Promise<T>;

function redisConnection(send: Send, close: () => void): StoreConnection {
  const read = async (key: string, length?: number): Promise<Buffer | undefined> => {
    const value = await send((client) => {
      const reply = length
        ? client.getrangeBuffer(PREFIX + key, 0, length - 1)
        : client.getBuffer(PREFIX + key);
      return reply.catch(absentIfWrongType);
    });
    return value?.length ? value : undefined;
  };
  return {
    get: read,
    getJournal: read,
    async set(key, value, ttlMs) {
      await send((client) => client.set(PREFIX + key, value, 'PX', ttlMs));
    },
    // A client with `stringNumbers` answers '1'.
    swapJournal: async (key, expected, next) =>
      Number(await send((client) => client.eval(SWAP, 1, PREFIX + key, expected ?? '', next))) === 1,
    close: () => Promise.resolve().then(close),
  };
}

/** Uses the application's client, which connects, reconnects and closes as the application set it up. */
export function borrowClient(client: Redis): StoreConnection {
  let becomingReady: Promise<unknown> | undefined;
  const ready = async (): Promise<void> => {
    if (client.status === 'wait') client.connect().catch(() => undefined);
    if (client.status === 'ready') return;
    if (client.status !== 'connecting' && client.status !== 'connect')
      throw new Error('Redis is not connected.');
    becomingReady ??= new Promise((resolve) => client.once('ready', resolve)).then(() => {
      becomingReady = undefined;
    });
    await becomingReady;
  };
  const send: Send = async (command) => {
    await ready();
    return command(client).catch((cause: unknown) => {
      if (!isReadOnly(cause)) throw cause;
      const advice = "give the client reconnectOnError: (error) => error.message.includes('READONLY')";
      throw new Error(`This Redis is a replica. To follow a failover, ${advice}`, { cause });
    });
  };
  return redisConnection(send, () => undefined);
}

/**
 * Uses a client of our own. It is dropped after any failure or timeout, since the address may by then lead to a
 * better server. The next command makes a new one, because a retry timer would keep the process alive.
 */
export function ownClient(RedisClient: typeof Redis, url: string, timeoutMs: number): StoreConnection {
  let current: Connection | undefined;

  const attempt: Send = async (command) => {
    if (!current || current.client.status === 'end') current = connect(RedisClient, url, timeoutMs);
    const { client, ready } = current;
    const drop = (): void => {
      if (current?.client !== client) return;
      current = undefined;
      client.disconnect();
    };
    // ioredis has `socketTimeout` only from 5.4 on.
    const timer = setTimeout(drop, timeoutMs).unref();
    try {
      await ready;
      return await command(client);
    } catch (error) {
      drop();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  };
  const send: Send = (command) =>
    attempt(command).catch((error: unknown) => {
      if (!isReadOnly(error)) throw error;
      return attempt(command);
    });
  return redisConnection(send, () => current?.client.disconnect());
}

interface Connection {
  client: Redis;
  ready: Promise<void>;
}

function connect(RedisClient: typeof Redis, url: string, timeoutMs: number): Connection {
  const client = new RedisClient(url, {
    lazyConnect: true,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    retryStrategy: null,
    connectTimeout: timeoutMs,
    disconnectTimeout: 0,
  });
  let lastError: unknown;
  client.on('error', (error) => (lastError = error));
  client.on('connect', () => client.stream.unref());
  const ready = client.connect().catch((error: unknown) => {
    // Only the message is passed on, because the error of a refused AUTH carries the password in its fields.
    throw new Error(`Cannot connect to Redis: ${messageOf(lastError ?? error)}`);
  });
  return { client, ready };
}
