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

/** Free ports for an LDAP server, and their URLs. */
async function pickAddresses({ tls, ipv6 }) {
  const port = await freePort();
  const ldapsPort = tls && (await freePort());
  const onIPv6 = ipv6 && (await canListen(0, '::1'));
  const urls = {
    url: `ldap://${LOOPBACK}:${port}`,
    ...(tls && { ldapsUrl: `ldaps://${LOOPBACK}:${ldapsPort}` }),
    ...(onIPv6 && { ipv6Url: `ldap://[::1]:${port}` }),
    ...(onIPv6 && tls && { ipv6LdapsUrl: `ldaps://[::1]:${ldapsPort}` }),
  };
  return { port, ldapsPort, urls };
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

module.exports = { LOOPBACK, canListen, freePort, pickAddresses, retryOnPortClash };
