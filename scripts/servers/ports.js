'use strict';

const { randomInt } = require('node:crypto');
const net = require('node:net');

const LOOPBACK = '127.0.0.1';

function canListen(port, host = LOOPBACK) {
  return new Promise((resolve) => {
    const server = net.createServer((socket) => socket.destroy());
    server.once('error', () => resolve(false));
    server.listen(port, host, () => server.close(() => resolve(true)));
  });
}

/** Stays below the range of outgoing connections, so that none takes the port while its server restarts. */
async function freePort() {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(10_000, 32_000);
    if (await canListen(port)) return port;
  }
  throw new Error(`Found no free port on ${LOOPBACK}.`);
}

/** Another process may take a free port before the server does. `start` must pick its ports anew each time. */
async function retryOnPortClash(start) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await start();
    } catch (error) {
      if (attempt === 5 || !/already in use|ADDRESS_ALREADY/i.test(error.message)) throw error;
    }
  }
}

module.exports = { LOOPBACK, canListen, freePort, retryOnPortClash };
