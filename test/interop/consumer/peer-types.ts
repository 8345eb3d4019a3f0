// Compiled where the optional peers are installed, and never run.

import { Redis } from 'ioredis';
import { Strategy } from 'passport-ldap-pooled';
import { fileStore } from 'passport-ldap-pooled/file-store';
import { registerMetrics } from 'passport-ldap-pooled/prometheus';
import { redisStore } from 'passport-ldap-pooled/redis-store';
import { register } from 'prom-client';

registerMetrics(register);
for (const store of [
  fileStore({ path: 'cache' }),
  redisStore({ url: 'redis://127.0.0.1' }),
  redisStore({ client: new Redis() }),
]) {
  new Strategy({ url: 'ldap://127.0.0.1', sharedCache: { store, secret: 'secret' } });
}
