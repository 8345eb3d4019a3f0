'use strict';

const net = require('node:net');
const { BerReader } = require('ldapts');
const { Framer } = require('../../dist/ldap/messages/framing');
const { startListener } = require('../support/listeners');

const KINDS = { 0x60: 'bind', 0x63: 'search', 0x6e: 'compare', 0x77: 'extended', 0x42: 'unbind' };

function read(bytes) {
  const reader = new BerReader(bytes);
  reader.readSequence();
  const id = reader.readInt();
  const kind = KINDS[reader.readSequence()];
  const hasControls = reader.remain > reader.length;
  if (kind === 'bind') reader.readInt();
  return {
    id,
    kind,
    hasControls,
    bytes,
    dn: ['bind', 'search'].includes(kind) ? reader.readString() : undefined,
  };
}

/**
 * Imitates a habit of a server that cannot be installed, in front of a real one. `habit(request, link)` gets each
 * request, and calls `link.pass(request)` or does something else with `link.client`. `link` lasts for one
 * connection, and lists its `requests`.
 */
async function startGateway(port, habit) {
  const links = [];
  const listener = await startListener((client) => {
    const server = net
      .connect({ port, host: '127.0.0.1', noDelay: true })
      .on('error', () => client.destroy());
    const link = { client, server, requests: [], pass: ({ bytes }) => server.write(bytes) };
    const framer = new Framer();
    links.push(link);
    server.on('data', (chunk) => client.writable && client.write(chunk));
    client.on('close', () => server.destroy());
    client.on('data', (chunk) => {
      for (const request of framer.push(chunk).map(read)) {
        link.requests.push(request);
        habit(request, link);
      }
    });
  });
  const seen = (text) =>
    links.flatMap((link) => link.requests).filter(({ bytes }) => bytes.includes(text)).length;
  return { ...listener, links, seen };
}

module.exports = { startGateway };
