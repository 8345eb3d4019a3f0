'use strict';

// Host names for tests, without root and without the machine's DNS. They exist in this process only.

const dns = require('node:dns');
const net = require('node:net');
const { freePort } = require('../../scripts/servers/ports');
const { startRelay } = require('./relay');

const names = new Map();
let systemLookup;

function lookup(name, options, done = options) {
  const isTestName = /\.test\.?$/.test(name) && names.size > 0;
  if (!names.has(name) && !isTestName)
    return systemLookup(name, ...(done === options ? [done] : [options, done]));

  const answer = names.get(name) ?? [];
  void Promise.resolve(typeof answer === 'function' ? answer() : answer).then((ips) => {
    const found = ips.map((address) => ({ address, family: net.isIP(address) }));
    if (found.length === 0)
      done(Object.assign(new Error(`getaddrinfo ENOTFOUND ${name}`), { code: 'ENOTFOUND' }));
    else if (options.all) done(null, found);
    else done(null, found[0].address, found[0].family);
  });
}

/**
 * Gives a name its addresses: a list, or a function that returns or resolves to one at each lookup. With none, the
 * name is not found, and nor is any other under `.test`. Returns a function that removes the name.
 */
function setAddresses(name, ips) {
  if (names.size === 0) [systemLookup, dns.lookup] = [dns.lookup, lookup];
  names.set(name, ips);
  return () => {
    if (names.delete(name) && names.size === 0) dns.lookup = systemLookup;
  };
}

/**
 * Puts the servers at these loopback ports under one name and one port. Each gets a relay, which can stall or go
 * down, on an address of its own from 127.0.0.2 up. Only Linux has those addresses.
 */
async function startName(name, ports, { port, record } = {}) {
  port ??= await freePort();
  const relays = await Promise.all(
    ports.map((target, place) =>
      startRelay(target, { record, listenOn: { ip: `127.0.0.${place + 2}`, port } }),
    ),
  );
  const ips = relays.map(({ ip }) => ip);
  const remove = setAddresses(name, ips);
  return {
    relays,
    ips,
    port,
    url: `ldap://${name}:${port}`,
    ldapsUrl: `ldaps://${name}:${port}`,
    /** Changes what the name resolves to. It takes what `setAddresses` takes. */
    resolveTo: (answer) => void setAddresses(name, answer),
    async stop() {
      remove();
      await Promise.all(relays.map((relay) => relay.stop()));
    },
  };
}

module.exports = { setAddresses, startName };
