// Prints what each entry point with an optional peer says when it is used.

import { Strategy } from 'passport-ldap-pooled';

const uses = {
  'file-store': ({ fileStore }) => fileStore({ path: 'cache.mdb' }),
  'redis-store': ({ redisStore }) => redisStore({ url: process.argv[2] }),
  prometheus: ({ registerMetrics }) => registerMetrics({}),
  negotiate({ NegotiateStrategy }) {
    const ldap = new Strategy({ url: 'ldap://127.0.0.1' });
    return new NegotiateStrategy({ ldap, service: 'HTTP@web.example.com', realms: 'EXAMPLE.COM' });
  },
};
for (const [entry, use] of Object.entries(uses)) {
  await import(`passport-ldap-pooled/${entry}`).then(use).catch((error) => console.log(error.message));
}
