'use strict';

// A name server on loopback that knows SRV records only (RFC 1035, RFC 2782).

const dgram = require('node:dgram');
const dns = require('node:dns');
const { once } = require('node:events');
const { LOOPBACK } = require('../../scripts/servers/ports');
const { startListener } = require('./listeners');

const HEADER_BYTES = 12;
const UDP_BYTES = 512;
const [SRV, INTERNET, NAME_IN_QUESTION] = [33, 1, 0xc00c];
const [ANSWER, TRUNCATED, SERVFAIL, NXDOMAIN] = [0x8580, 0x0200, 2, 3];

const words = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));

function encodeName(name) {
  const labels = name.split('.').filter(Boolean);
  return Buffer.from(
    `${labels.map((label) => String.fromCharCode(label.length) + label).join('')}\0`,
    'latin1',
  );
}

function encodeRecord({ name, port = 389, priority = 0, weight = 100 }) {
  const data = Buffer.concat([words(priority, weight, port), encodeName(name)]);
  return Buffer.concat([words(NAME_IN_QUESTION, SRV, INTERNET, 0, 0, data.length), data]);
}

function readQuestion(query) {
  const labels = [];
  let at = HEADER_BYTES;
  for (; query[at] > 0; at += query[at] + 1)
    labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
  return { name: labels.join('.').toLowerCase(), bytes: query.subarray(HEADER_BYTES, at + 5) };
}

/**
 * Becomes this process's name server until `stop`. `records` maps a name in lower case to a list of
 * `{ name, port, priority, weight }`, or to 'fail' or 'silent'. It may be changed at any time.
 */
async function startDnsServer(records = {}) {
  const asked = [];

  function answer(query, maxBytes = Infinity) {
    const { name, bytes } = readQuestion(query);
    const found = records[name];
    asked.push(name);
    if (found === 'silent') return undefined;
    const reply = (flags, list = []) =>
      Buffer.concat([
        words(query.readUInt16BE(), flags, 1, list.length, 0, 0),
        bytes,
        ...list.map(encodeRecord),
      ]);
    if (!Array.isArray(found)) return reply(ANSWER | (found ? SERVFAIL : NXDOMAIN));
    const whole = reply(ANSWER, found);
    return whole.length > maxBytes ? reply(ANSWER | TRUNCATED) : whole;
  }

  // A long answer is asked for again over TCP, where each message follows its length.
  const tcp = await startListener((socket) =>
    socket.on('data', (chunk) => {
      const reply = answer(chunk.subarray(2));
      if (reply) socket.write(Buffer.concat([words(reply.length), reply]));
    }),
  );
  const udp = dgram.createSocket('udp4', (query, from) => {
    const reply = answer(query, UDP_BYTES);
    if (reply) udp.send(reply, from.port, from.address);
  });
  await once(udp.bind(tcp.port, LOOPBACK), 'listening');

  const formerServers = dns.promises.getServers();
  dns.setServers([`${LOOPBACK}:${tcp.port}`]);
  return {
    records,
    asked,
    async stop() {
      dns.setServers(formerServers);
      udp.close();
      await tcp.stop();
    },
  };
}

module.exports = { startDnsServer };
