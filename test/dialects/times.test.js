'use strict';

const fc = require('fast-check');
const { timeOf } = require('../../dist/dialects/closures');

const read = (text) => timeOf({ dn: '', attributes: new Map([['time', [Buffer.from(text)]]]) }, 'time');
const digits = (time) => new Date(time).toISOString().replace(/\D/g, '');

test('a GeneralizedTime means the same moment in any zone', () => {
  const seconds = fc.integer({ min: 0, max: 2 ** 33 });
  const property = fc.property(seconds, fc.integer({ min: -720, max: 840 }), (second, aheadMinutes) => {
    const zone = (aheadMinutes < 0 ? '-' : '+') + digits(Math.abs(aheadMinutes) * 60_000).slice(8, 12);
    expect(read(digits(second * 1000 + aheadMinutes * 60_000).slice(0, 14) + zone)).toBe(second * 1000);
  });
  fc.assert(property, { seed: 4517, numRuns: 300 });
});

test.each([
  ['2030010203Z', '2030-01-02T03:00:00Z'],
  ['2030010203,5Z', '2030-01-02T03:30:00Z'],
  ['203001020304Z', '2030-01-02T03:04:00Z'],
  ['20300102030405.250Z', '2030-01-02T03:04:05.250Z'],
  ['20300102030405-05', '2030-01-02T08:04:05Z'],
  ['next week', 'malformed'],
])('%s is %s', (text, moment) => expect(read(text)).toBe(Date.parse(moment)));
