'use strict';

const { once } = require('node:events');
const net = require('node:net');
const { createApp } = require('./app');
const { startCluster } = require('./cluster');
const { configFromEnvironment } = require('./config');

// Passwords cross this link in clear, so it stays on loopback. Put a TLS proxy in front to go further.
const HOST = '127.0.0.1';
const DEFAULT_PORT = 3000;

/** PORT if it is set, else the usual port, else any free one. */
async function choosePort(env) {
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

async function startAlone(env, host, port) {
  const server = createApp(configFromEnvironment(env)).app.listen(port, host);
  await once(server, 'listening');
  return server.address().port;
}

/** Starts the app as the environment variables in `env` say, and resolves to its address. */
async function serve(env) {
  const start = env.WORKERS ? startCluster : startAlone;
  const address = `http://${HOST}:${await start(env, HOST, await choosePort(env))}`;
  console.log(`The example intranet is at ${address}`);
  return address;
}

if (require.main === module) {
  serve(process.env).catch((error) => {
    console.error(error.message);
    process.exit(1);
  });
}

module.exports = { serve };
