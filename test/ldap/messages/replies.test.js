'use strict';

const fc = require('fast-check');
const { Framer } = require('../../../dist/ldap/messages/framing');
const { decodeReply } = require('../../../dist/ldap/messages/replies');
const { eventually, groupDN, startDirectory, userDN } = require('../../support');
const ber = require('../../support/ber');
const { expectFailure, fixtures, logIn } = require('../../support/connections');

const { element, header, octets, TAGS } = ber;
const { strategyAt, temporary } = fixtures();

const holds = (...args) => fc.assert(fc.property(...args), { seed: 4511, numRuns: 300 });

const id = fc.integer({ min: 0, max: 127 });
const text = fc.string({ unit: 'grapheme', maxLength: 20 });
const bytes = fc.uint8Array({ maxLength: 150, size: 'max' }).map((array) => Buffer.from(array));
const list = (item) => fc.array(item, { maxLength: 3 });
const pairs = (value) => fc.uniqueArray(fc.tuple(text, value), { maxLength: 3, selector: ([name]) => name });

/** Each is a message's bytes and what they mean. */
const results = fc
  .tuple(id, fc.constantFrom(...Object.values(TAGS)), id, text, list(text), pairs(bytes))
  .map(([id, tag, code, diagnostic, referrals, controls]) => ({
    encoded: ber.result(id, tag, code, { diagnostic, referrals, controls }),
    meaning: {
      id,
      kind: 'result',
      tag,
      result: { code, diagnostic, referrals, controls: controls.length ? new Map(controls) : undefined },
    },
  }));
const entries = fc.tuple(id, text, pairs(list(bytes))).map(([id, dn, attributes]) => ({
  encoded: ber.entry(id, dn, attributes),
  meaning: { id, kind: 'entry', entry: { dn, attributes: new Map(attributes) } },
}));
const references = fc.tuple(id, list(text)).map(([id, urls]) => ({
  encoded: ber.reference(id, urls),
  meaning: { id, kind: 'reference', urls },
}));
const replies = fc.oneof(results, entries, references);

describe('decoding', () => {
  test('a reply means what was encoded', () =>
    holds(replies, ({ encoded, meaning }) => {
      expect(decodeReply(encoded)).toEqual({ ...meaning, items: expect.any(Number) });
    }));

  test('messages are the same however the stream is cut', () =>
    holds(list(replies), fc.infiniteStream(fc.integer({ min: 1, max: 60 })), (sent, sizes) => {
      const stream = Buffer.concat(sent.map(({ encoded }) => encoded));
      const framer = new Framer();
      const received = [];
      for (let at = 0; at < stream.length;)
        received.push(...framer.push(stream.subarray(at, (at += sizes.next().value))));
      expect(received.map((message) => message.toString('hex'))).toEqual(
        sent.map(({ encoded }) => encoded.toString('hex')),
      );
      expect(framer.isMidMessage).toBe(false);
    }));

  test('a message that is cut short is neither framed nor decoded', () =>
    holds(replies, fc.nat(), ({ encoded }, cut) => {
      const part = encoded.subarray(0, cut % encoded.length);
      expect(new Framer().push(part)).toEqual([]);
      expect(() => decodeReply(part)).toThrow();
    }));

  test('a success that is cut short inside sound wrappers is refused', () =>
    holds(text, fc.nat(), (diagnostic, cut) => {
      const whole = Buffer.concat([element(0x0a, Buffer.of(0)), octets(''), octets(diagnostic)]);
      const at = cut % whole.length;
      const short = element(TAGS.bind, whole.subarray(0, at));
      expect(() => decodeReply(ber.message(1, short))).toThrow();
      expect(() => decodeReply(ber.message(1, short, whole.subarray(at)))).toThrow();
    }));

  test('damaged bytes end in a reply or an error, and never in more items than bytes', () =>
    holds(replies, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 }), ({ encoded }, damage) => {
      const damaged = Buffer.from(encoded);
      for (const [at, byte] of damage) damaged[at % damaged.length] = byte;
      let items;
      try {
        items = new Framer().push(damaged).reduce((sum, message) => sum + decodeReply(message).items, 0);
      } catch (error) {
        return /cut short|overruns|is empty|MiB|^Expected 0x|too long|Indefinite/.test(error.message);
      }
      return items <= damaged.length;
    }));

  test('a length may be padded with zeros, however the stream is cut', () =>
    holds(fc.integer({ min: 1, max: 12 }), fc.nat(), (size, cut) => {
      const padded = (tag, ...parts) => {
        const body = Buffer.concat(parts);
        return Buffer.concat([
          Buffer.of(tag, 0x80 + size),
          Buffer.alloc(size - 1),
          Buffer.of(body.length),
          body,
        ]);
      };
      const result = padded(TAGS.bind, padded(0x0a, Buffer.of(49)), padded(4), padded(4, Buffer.from('no')));
      const encoded = padded(0x30, padded(0x02, Buffer.of(7)), result);
      const framer = new Framer();
      const at = cut % encoded.length;
      const [whole] = [...framer.push(encoded.subarray(0, at)), ...framer.push(encoded.subarray(at))];
      expect(decodeReply(whole)).toMatchObject({ id: 7, result: { code: 49, diagnostic: 'no' } });
    }));

  test('an attribute may not reach beyond its entry', () => {
    const attribute = element(0x30, octets('cn'), element(0x31, octets('x')));
    const entry = element(0x64, octets('cn=x'), header(0x30, attribute.length));
    expect(() => decodeReply(ber.message(1, entry, attribute))).toThrow(/overruns/);
  });
});

describe('a server that sends', () => {
  const manyValues = (id, count) =>
    ber.message(
      id,
      element(
        0x64,
        octets('cn=x'),
        element(0x30, element(0x30, octets('cn'), element(0x31, Buffer.alloc(2 * count, Buffer.of(4, 0))))),
      ),
    );
  const megabyte = Buffer.alloc(2 ** 20);

  test.each([
    ['HTTP', () => 'HTTP/1.1 400 Bad Request\r\n\r\n', /Expected 0x30/],
    ['an indefinite length', () => Buffer.of(0x30, 0x80, 0, 0), /Indefinite/],
    ['an empty result', (id) => ber.message(id, element(TAGS.search)), /cut short/],
    [
      'an empty result code',
      (id) => ber.message(id, element(TAGS.search, element(0x0a), octets(''), octets(''))),
      /empty/,
    ],
    ['the answer to another request', (id) => ber.result(id + 1, TAGS.search, 0), /answers no request/],
    ['the answer to another kind of request', (id) => ber.result(id, TAGS.bind, 0), /another kind/],
    ['a length past 4 GiB', () => Buffer.of(0x30, 0x85, 1, 0, 0, 0, 0), /too long/],
    ['the start of a 4 GiB message', () => header(0x30, 2 ** 32 - 1), /limit of 64 MiB/],
    [
      '65 entries of 1 MiB',
      (id) => Array(65).fill(ber.entry(id, 'cn=x', [['photo', [megabyte]]])),
      /limit of 64 MiB/,
    ],
    ['two million empty values', (id) => manyValues(id, 2_000_000), /limit of 1000000/],
    [
      'entries with a million values between them',
      (id) => Array(11).fill(manyValues(id, 100_000)),
      /limit of 1000000/,
    ],
  ])('%s is hung up on, with a clear error and no retry', async (_, reply, message) => {
    const server = await temporary(
      ber.startScriptedServer((id, socket) => [reply(id)].flat().forEach((part) => socket.write(part))),
    );
    const ldap = strategyAt(server.url, { bindDN: undefined, bindPassword: undefined });
    await expectFailure(logIn(ldap), 'DIRECTORY_ERROR', message);
    await eventually(() => server.open() === 0);
    expect(server.accepted()).toBe(1);
  });

  test('any part of a successful bind, and hangs up, lets nobody in', async () => {
    let length;
    const debug = jest.fn();
    const server = await temporary(
      ber.startScriptedServer((id, socket) => socket.end(ber.result(id, TAGS.bind, 0).subarray(0, length))),
    );
    const ldap = strategyAt(server.url, { retries: 0, debug });
    for (length = 0; length < 14; length++)
      await expectFailure(logIn(ldap), 'UNAVAILABLE', /Lost the connection/);
    expect(debug).not.toHaveBeenCalledWith(expect.stringContaining('success'));
  });
});

test('a group of 100,000 members is well within the limits', async () => {
  const members = Array.from({ length: 100_000 }, (_, n) => userDN(`member${n}`));
  const huge = {
    dn: groupDN('huge'),
    objectClass: ['applicationProcess', 'extensibleObject'],
    cn: 'huge',
    seeAlso: members,
  };
  const directory = await temporary(startDirectory({ extraEntries: [huge] }));
  const ldap = strategyAt(directory.url, { url: `${directory.url}/${huge.dn}?cn`, attributes: 'seeAlso' });
  expect((await ldap.lookup('huge')).attributes.seealso).toHaveLength(100_000);
});
