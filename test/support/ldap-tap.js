'use strict';

// A proxy that reads the LDAP requests on their way to a server which keeps no counts of its own.

const net = require('node:net');
const { startListener } = require('./listeners');

const OPERATIONS = { 0x60: 'bind', 0x63: 'search', 0x6e: 'compare' };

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

function element(tag, parts) {
  const body = Buffer.concat(parts);
  const header = Buffer.from([tag, 0x84, 0, 0, 0, 0]);
  header.writeUInt32BE(body.length, 2);
  return Buffer.concat([header, body]);
}

/** `rewriteAttribute` changes each attribute name that a search asks for. */
async function startTap({ host = '127.0.0.1', port }, { rewriteAttribute = (name) => name } = {}) {
  const seen = [];

  function inspect(message) {
    const [id, request, ...controls] = elementsOf(message.body);
    const operation = OPERATIONS[request.tag];
    if (!operation) return message.bytes;
    const fields = elementsOf(request.body);
    seen.push({ operation, dn: fields[operation === 'bind' ? 1 : 0].body.toString() });
    if (operation !== 'search') return message.bytes;

    const attributes = elementsOf(fields.pop().body).map(({ body }) =>
      element(0x04, [Buffer.from(rewriteAttribute(body.toString()))]),
    );
    const search = element(request.tag, [...fields.map(({ bytes }) => bytes), element(0x30, attributes)]);
    return element(message.tag, [id.bytes, search, ...controls.map(({ bytes }) => bytes)]);
  }

  const listener = await startListener((client) => {
    const server = net.connect({ host, port, noDelay: true }).on('error', () => client.destroy());
    let unread = Buffer.alloc(0);
    server.pipe(client);
    client.on('close', () => server.destroy());
    client.on('data', (chunk) => {
      unread = Buffer.concat([unread, chunk]);
      for (const message of elementsOf(unread)) {
        unread = unread.subarray(message.bytes.length);
        server.write(inspect(message));
      }
    });
  });

  /** The `{ operation, dn }` of each request that passed while `work` ran. */
  async function requests(work) {
    const start = seen.length;
    await work();
    return seen.slice(start);
  }
  const binds = async (work) =>
    (await requests(work)).filter(({ operation }) => operation === 'bind').map(({ dn }) => dn);

  return { ...listener, requests, binds };
}

module.exports = { startTap };
