// Prints what each entry point with an optional peer says when it is used.

const uses = {
  'file-store': ({ fileStore }) => fileStore({ path: 'cache.mdb' }),
  'redis-store': ({ redisStore }) => redisStore({ url: process.argv[2] }),
  prometheus: ({ registerMetrics }) => registerMetrics({}),
};
for (const [entry, use] of Object.entries(uses)) {
  await import(`passport-ldap-pooled/${entry}`).then(use).catch((error) => console.log(error.message));
}
