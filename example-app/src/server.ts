import { once } from 'node:events';
import net, { type AddressInfo } from 'node:net';
import { createApp } from './app';
import { startCluster } from './cluster';
import { configFromEnvironment, type Environment } from './config';

// Passwords cross this link in clear, so it stays on loopback. Put a TLS proxy in front to go further.
const HOST = '127.0.0.1';
const DEFAULT_PORT = 3000;

/** PORT if it is set, else the usual port, else any free one. */
async function choosePort(env: Environment): Promise<number> {
  if (env.PORT) return Number(env.PORT);
  const trial = net.createServer().listen(DEFAULT_PORT, HOST);
  try {
    await once(trial, 'listening');
    await once(trial.close(), 'close');
    return DEFAULT_PORT;
  } catch {
    return 0;
  }
}

async function startAlone(env: Environment, host: string, port: number): Promise<number> {
  const server = createApp(configFromEnvironment(env)).app.listen(port, host);
  await once(server, 'listening');
  return (server.address() as AddressInfo).port;
}

/** Starts the app as the environment variables in `env` say, and resolves to its address. */
export async function serve(env: Environment): Promise<string> {
  const start = env.WORKERS ? startCluster : startAlone;
  const address = `http://${HOST}:${await start(env, HOST, await choosePort(env))}`;
  console.log(`The example intranet is at ${address}`);
  return address;
}

if (require.main === module) {
  serve(process.env).catch((error: unknown) => {
    console.error(error instanceof Error ? error.message : error);
    process.exit(1);
  });
}
