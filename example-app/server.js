'use strict';

const { once } = require('node:events');
const { createApp } = require('./app');
const { configFromEnvironment } = require('./config');

// Passwords cross this link in clear, so it stays on loopback. Put a TLS proxy in front to go further.
const HOST = '127.0.0.1';
const DEFAULT_PORT = 3000;

async function listen(app, port) {
  const server = app.listen(port, HOST);
  await once(server, 'listening');
  return server;
}

/** Starts the app as the environment variables in `env` say, and resolves to its address. */
async function serve(env) {
  const { app } = createApp(configFromEnvironment(env));
  const server = env.PORT
    ? await listen(app, Number(env.PORT))
    : await listen(app, DEFAULT_PORT).catch(() => listen(app, 0));
  const address = `http://${HOST}:${server.address().port}`;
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
