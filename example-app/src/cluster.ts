// The app as several worker processes that share one LDAP cache.

import cluster from 'node:cluster';
import { randomBytes } from 'node:crypto';
import { createApp } from './app';
import { configFromEnvironment, type Environment } from './config';
import { PrimaryStore, serveSessions } from './session-store';

/** Resolves to the port once every worker listens. Workers end when this process does. */
export async function startCluster(env: Environment, host: string, port: number): Promise<number> {
  const workers = Number(env.WORKERS);
  if (!Number.isInteger(workers) || workers < 1) throw new Error('Set WORKERS to a whole number above 0.');
  if (!env.CACHE_FILE && !env.REDIS_URL) throw new Error('With WORKERS, set CACHE_FILE or REDIS_URL too.');

  // Workers must agree on the secrets.
  const secret = (name: string): Environment => ({ [name]: env[name] || randomBytes(32).toString('hex') });
  const workerEnv = { ...env, ...secret('SESSION_SECRET'), ...secret('CACHE_SECRET') };
  await createApp(configFromEnvironment(workerEnv)).ldap.close(); // a mistake is reported once, and here

  serveSessions();
  cluster.setupPrimary({ exec: __filename, args: [host, String(port)] });
  const fork = (): Promise<number> =>
    new Promise((resolve, reject) => {
      const worker = cluster.fork(workerEnv);
      worker.once('exit', () => reject(new Error('A worker ended before it could listen.')));
      worker.once('listening', (address) => resolve(address.port));
    });
  const [sharedPort] = await Promise.all([fork(), ...Array.from({ length: workers - 1 }, fork)]);
  return sharedPort;
}

if (require.main === module) {
  const [host, port] = process.argv.slice(2) as [string, string];
  const { app } = createApp({ ...configFromEnvironment(process.env), sessionStore: new PrimaryStore() });
  app.listen(Number(port), host, (error) => {
    if (error) throw error;
  });
}
