'use strict';

const { once } = require('node:events');
const net = require('node:net');
const { LOOPBACK, freePort, retryOnPortClash } = require('../../scripts/servers/ports');

function addressOf(port, ip = LOOPBACK) {
  return { ip, port, url: `ldap://${ip}:${port}`, ldapsUrl: `ldaps://${ip}:${port}` };
}

/** A loopback TCP server that hands each socket to `onSocket`, counts them, and can go down and up on one port. */
async function startListener(onSocket, { ip = LOOPBACK, port: wantedPort } = {}) {
  const sockets = new Set();
  let accepted = 0;
  const server = net.createServer({ noDelay: true }, (socket) => {
    accepted++;
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    onSocket(socket);
  });

  async function listen(port) {
    if (!server.listening) await once(server.listen(port, ip), 'listening');
    return port;
  }

  function reset() {
    // A socket that is already saying goodbye cannot be reset.
    for (const socket of sockets) socket[socket.writableEnded ? 'destroy' : 'resetAndDestroy']();
  }

  async function down() {
    const closed = new Promise((resolve) => server.close(resolve));
    reset();
    await closed;
  }

  const port = await retryOnPortClash(async () => listen(wantedPort ?? (await freePort())));
  return {
    ...addressOf(port, ip),
    accepted: () => accepted,
    open: () => sockets.size,
    reset,
    down,
    up: () => listen(port),
    stop: down,
  };
}

/** Accepts connections and never says a word. */
function startSilentListener() {
  return startListener((socket) => socket.resume());
}

/** An address at which nothing listens. */
async function closedPort() {
  return addressOf(await freePort());
}

module.exports = { startListener, startSilentListener, closedPort };
