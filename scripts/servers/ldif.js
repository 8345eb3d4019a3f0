'use strict';

const fs = require('node:fs');

// RFC 2849: anything but printable ASCII, or a value that starts or ends awkwardly, goes as base64.
const PLAIN = /^(?![ :<])[ -~]*(?<! )$/;

function line(name, value) {
  if (!Buffer.isBuffer(value) && PLAIN.test(String(value))) return `${name}: ${value}\n`;
  return `${name}:: ${Buffer.from(value).toString('base64')}\n`;
}

/** The `[name, values]` pairs of an object whose values are strings, numbers, Buffers or lists of them. */
function attributeLists(attributes) {
  return Object.entries(attributes).map(([name, value]) => [
    name,
    [value ?? []].flat().map((item) => (Buffer.isBuffer(item) ? item : String(item))),
  ]);
}

/** Writes entries of the form `{ dn, ...attributes }`, from any iterable. Parents must come first. */
function writeLdif(file, entries) {
  const output = fs.openSync(file, 'w');
  try {
    for (const { dn, ...attributes } of entries) {
      const lines = attributeLists(attributes).flatMap(([name, values]) =>
        values.map((value) => line(name, value)),
      );
      fs.writeFileSync(output, `${line('dn', dn)}${lines.join('')}\n`);
    }
  } finally {
    fs.closeSync(output);
  }
}

module.exports = { attributeLists, writeLdif };
