'use strict';

// LDAP replies written by hand, for faults that no real server can be made to produce.

const { BerReader } = require('ldapts');
const { startListener } = require('./listeners');

const TAGS = { bind: 0x61, search: 0x65, compare: 0x6f, extended: 0x78 };

/** Long lengths take four bytes, as Active Directory writes them. */
function header(tag, length) {
  if (length < 128) return Buffer.of(tag, length);
  const bytes = Buffer.of(tag, 0x84, 0, 0, 0, 0);
  bytes.writeUInt32BE(length, 2);
  return bytes;
}

function element(tag, ...parts) {
  const body = Buffer.concat(parts.flat().map((part) => Buffer.from(part)));
  return Buffer.concat([header(tag, body.length), body]);
}

const octets = (value) => element(0x04, value);
const message = (id, ...parts) => element(0x30, element(0x02, Buffer.of(id)), ...parts);

function result(id, tag, code, { diagnostic = '', referrals = [], controls = [] } = {}) {
  const referral = referrals.length > 0 ? [element(0xa3, referrals.map(octets))] : [];
  const encoded = controls.map((control) => element(0x30, control.map(octets)));
  return message(
    id,
    element(tag, element(0x0a, Buffer.of(code)), octets(''), octets(diagnostic), referral),
    encoded.length > 0 ? [element(0xa0, encoded)] : [],
  );
}

function entry(id, dn, attributes) {
  const list = attributes.map(([name, values]) =>
    element(0x30, octets(name), element(0x31, values.map(octets))),
  );
  return message(id, element(0x64, octets(dn), element(0x30, list)));
}

const reference = (id, urls) => message(id, element(0x73, urls.map(octets)));

/** Calls `answer(id, socket)` for each request but Unbind. The client must send one request at a time. */
function startScriptedServer(answer) {
  return startListener((socket) =>
    socket.on('data', (request) => {
      const reader = new BerReader(request);
      if (reader.peek() !== 0x30) return;
      reader.readSequence();
      const id = reader.readInt();
      if (reader.peek() !== 0x42) answer(id, socket);
    }),
  );
}

module.exports = { TAGS, header, element, octets, message, result, entry, reference, startScriptedServer };
