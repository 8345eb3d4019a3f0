'use strict';

// What record.js and cache-file.test.js must agree on. A record's name depends on the server's port too.

const { once } = require('node:events');
const net = require('node:net');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { eventually, optionsFor } = require('../support');

const PORT = 3891;
const FIXED_URL = `ldap://127.0.0.1:${PORT}`;

/** Puts the directory at the fixed port, waiting for any other test run that has it. Returns how to stop. */
async function serveAtFixedPort(directory) {
  const sockets = [];
  const server = net.createServer((near) => {
    const far = net.connect(directory.port, '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
    near.pipe(far).pipe(near);
  });
  await eventually(() => once(server.listen(PORT, '127.0.0.1'), 'listening'), { intervalMs: 500 });
  return () => [server.close(), sockets.forEach((socket) => socket.destroy())];
}

function strategyOn(path) {
  const sharedCache = { store: fileStore({ path }), secret: 'the sample secret of the stored fixture' };
  return new LdapPooledStrategy({ ...optionsFor(FIXED_URL), sharedCache });
}

module.exports = { FIXED_URL, serveAtFixedPort, strategyOn };
