'use strict';

// The app as several worker processes that share one LDAP cache.

const cluster = require('node:cluster');
const { randomBytes } = require('node:crypto');
const { createApp } = require('./app');
const { configFromEnvironment } = require('./config');
const { PrimaryStore, serveSessions } = require('./session-store');

/** Resolves to the port once every worker listens. Workers end when this process does. */
async function startCluster(env, host, port) {
  const workers = Number(env.WORKERS);
  if (!Number.isInteger(workers) || workers < 1) throw new Error('Set WORKERS to a whole number above 0.');
  if (!env.CACHE_FILE && !env.REDIS_URL) throw new Error('With WORKERS, set CACHE_FILE or REDIS_URL too.');

  // Workers must agree on the secrets.
  const secret = (name) => ({ [name]: env[name] || randomBytes(32).toString('hex') });
  const workerEnv = { ...env, ...secret('SESSION_SECRET'), ...secret('CACHE_SECRET') };
  await createApp(configFromEnvironment(workerEnv)).ldap.close(); // a mistake is reported once, and here

  serveSessions();
  cluster.setupPrimary({ exec: __filename, args: [host, port] });
  const fork = () =>
    new Promise((resolve, reject) => {
      const worker = cluster.fork(workerEnv);
      worker.once('exit', () => reject(new Error('A worker ended before it could listen.')));
      worker.once('listening', (address) => resolve(address.port));
    });
  return (await Promise.all(Array.from({ length: workers }, fork)))[0];
}

if (require.main === module) {
  const [host, port] = process.argv.slice(2);
  const { app } = createApp({ ...configFromEnvironment(process.env), sessionStore: new PrimaryStore() });
  app.listen(Number(port), host, (error) => {
    if (error) throw error;
  });
}

module.exports = { startCluster };
