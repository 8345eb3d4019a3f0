'use strict';

// A relay that reads the requests on their way to a real server, so as to imitate one habit of another server.

const net = require('node:net');
const { TAGS, element, octets } = require('./ber');
const { startListener } = require('./listeners');

const OPERATIONS = { 0x60: 'bind', 0x63: 'search', 0x6e: 'compare' };
const SEARCH_ENTRY = 0x64;

/** The whole BER elements at the start of `bytes`. */
function elementsOf(bytes) {
  const elements = [];
  for (let at = 0; at + 2 <= bytes.length;) {
    const lengthBytes = bytes[at + 1] & 0x80 ? bytes[at + 1] & 0x7f : 0;
    const start = at + 2 + lengthBytes;
    if (start > bytes.length) break;
    const end = start + (lengthBytes ? bytes.readUIntBE(at + 2, lengthBytes) : bytes[at + 1]);
    if (end > bytes.length) break;
    elements.push({ tag: bytes[at], body: bytes.subarray(start, end), bytes: bytes.subarray(at, end) });
    at = end;
  }
  return elements;
}

function entryElement({ dn, ...attributes }) {
  const list = Object.entries(attributes).map(([name, values]) =>
    element(0x30, octets(name), element(0x31, [values].flat().map(octets))),
  );
  return element(SEARCH_ENTRY, octets(dn), element(0x30, list));
}

/** A bind, search or compare, with the ways to deal with it. Any other message gives `undefined`. */
function readRequest(message, client, server) {
  const [id, body, controls] = elementsOf(message.body);
  const operation = OPERATIONS[body.tag];
  if (!operation) return undefined;
  const fields = elementsOf(body.body);
  const send = (reply) => client.write(element(0x30, id.bytes, reply));
  return {
    operation,
    fields,
    dn: fields[operation === 'bind' ? 1 : 0].body.toString(),
    hasControls: controls !== undefined,
    /** `parts` replaces the bytes of the fields. */
    forward: (parts = fields.map(({ bytes }) => bytes)) =>
      server.write(element(0x30, id.bytes, element(body.tag, parts), controls?.bytes ?? [])),
    answer(code, { diagnostic = '', entries = [] } = {}) {
      for (const entry of entries) send(entryElement(entry));
      send(element(TAGS[operation], element(0x0a, Buffer.of(code)), octets(''), octets(diagnostic)));
    },
    hangUp: () => client.destroy(),
    garble: () => client.write('not LDAP'),
  };
}

/** `habit(request)` must forward, answer or hang up on each request. */
async function startGateway({ host = '127.0.0.1', port }, habit = (request) => request.forward()) {
  const seen = [];
  const listener = await startListener((client) => {
    const server = net.connect({ host, port, noDelay: true }).on('error', () => client.destroy());
    let unread = Buffer.alloc(0);
    server.pipe(client);
    client.on('close', () => server.destroy());
    client.on('data', (chunk) => {
      unread = Buffer.concat([unread, chunk]);
      for (const message of elementsOf(unread)) {
        unread = unread.subarray(message.bytes.length);
        const request = readRequest(message, client, server);
        if (request) {
          seen.push({ operation: request.operation, dn: request.dn });
          habit(request);
        } else server.write(message.bytes);
      }
    });
  });

  /** The `{ operation, dn }` of each request that arrived while `work` ran. */
  async function requests(work) {
    const start = seen.length;
    await work();
    return seen.slice(start);
  }

  return { ...listener, requests };
}

module.exports = { elementsOf, startGateway };
