'use strict';

const fc = require('fast-check');
const { escapeDN, escapeFilter } = require('passport-ldap-pooled');
const { depthBelow, foldDN, isDN, parseDN } = require('../../../dist/ldap/syntax/dn');
const { parseFilter } = require('../../../dist/ldap/syntax/filter');
const { parseLdapUrl } = require('../../../dist/ldap/syntax/url');
const { PEOPLE, person } = require('../../support');
const { inChild } = require('../../support/child');
const { UNCACHED, useDirectory } = require('../../support/harness');

fc.configureGlobal({ seed: 4514, numRuns: 300 });

const SPECIALS = [...'\\,+"<>;=#*()&|!~:?%/ a2cé王🔑\n'];
const textOf = (characters, constraints) =>
  fc.string({ unit: fc.constantFrom(...characters), ...constraints });
const anyText = fc.oneof(textOf([...SPECIALS, '\0']), fc.string({ unit: 'binary' }));
const someText = anyText.filter(Boolean);

const directory = useDirectory();

describe('DNs', () => {
  test('escaped values come back unchanged, each in its own RDN', () => {
    fc.assert(
      fc.property(fc.array(anyText, { minLength: 1, maxLength: 4 }), (values) => {
        const dn = values.map((value) => `cn=${escapeDN(value)}`).join(',');
        expect(parseDN(dn)).toEqual(values.map((value) => [{ type: 'cn', value }]));
      }),
    );
  });

  test('every way to write one folds alike', () => {
    fc.assert(
      fc.property(someText, (value) => {
        const inHex = Buffer.from(value).toString('hex').replace(/../g, '\\$&');
        expect(foldDN(`CN = ${inHex} + sn=x, DC=Com`)).toBe(foldDN(`sn=X+cn=${escapeDN(value)},dc=com`));
      }),
    );
  });

  test('a value cannot fake a parent', () => {
    fc.assert(
      fc.property(anyText, (value) => {
        expect(depthBelow(`cn=${escapeDN(`${value},ou=admins`)},dc=com`, 'ou=admins,dc=com')).toBe(-1);
        expect(depthBelow(`cn=${escapeDN(value)},ou=admins,dc=com`, 'ou=admins,dc=com')).toBe(1);
      }),
    );
  });

  test.each(['', 'alice', '=a', 'cn=a,', 'cn=a,,dc=b', 'cn=a\\', 'cn=\\zz', 'cn=\\ff', 'cn="a', 'cn=a\0'])(
    '%j is not one',
    (text) => expect(isDN(text)).toBe(false),
  );
});

describe('filters', () => {
  const item = fc.tuple(fc.constantFrom('=', '>=', '<=', '~=', ':caseExactMatch:='), someText);
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 4 },
      item.map(([operator, value]) => ({ text: `(cn${operator}${escapeFilter(value)})`, shape: value })),
      tie('tree').map(({ text, shape }) => ({ text: `(!${text})`, shape: { not: shape } })),
      fc
        .tuple(fc.constantFrom('&', '|'), fc.array(tie('tree'), { minLength: 1, maxLength: 3 }))
        .map(([operator, parts]) => ({
          text: `(${operator}${parts.map(({ text }) => text).join('')})`,
          shape: { [operator === '&' ? 'AndFilter' : 'OrFilter']: parts.map(({ shape }) => shape) },
        })),
    ),
  }));
  function shapeOf(filter) {
    if (filter.filters) return { [filter.constructor.name]: filter.filters.map(shapeOf) };
    return filter.filter ? { not: shapeOf(filter.filter) } : filter.value;
  }

  test('keep their shape and their escaped values', () => {
    fc.assert(fc.property(tree, ({ text, shape }) => void expect(shapeOf(parseFilter(text))).toEqual(shape)));
  });

  test('keep escaped bytes', () => {
    fc.assert(
      fc.property(fc.uint8Array({ minLength: 1 }), (bytes) => {
        expect(Buffer.from(parseFilter(`(id=${escapeFilter(bytes)})`).value)).toEqual(Buffer.from(bytes));
      }),
    );
  });

  test('are refused when unbalanced', () => {
    fc.assert(
      fc.property(tree, ({ text }) => {
        for (const broken of [text.slice(0, -1), `${text})`, text + text]) {
          expect(() => parseFilter(broken)).toThrow(SyntaxError);
        }
      }),
      { numRuns: 50 },
    );
  });
});

test('a URL gives back the parts that it was made of', () => {
  const host = fc.record({
    host: fc.oneof(fc.domain(), fc.ipV4(), fc.ipV6()),
    port: fc.option(fc.integer({ min: 1, max: 65535 }), { nil: undefined }),
  });
  const parts = fc.record({
    hosts: fc.array(host, { minLength: 1, maxLength: 3 }),
    baseDN: anyText,
    attributes: fc.subarray(['uid', 'mail', 'cn;lang-de']),
    scope: fc.constantFrom('base', 'one', 'sub', undefined),
    filter: fc.option(someText, { nil: undefined }),
  });
  const spell = ({ host, port }) => (host.includes(':') ? `[${host}]` : host) + (port ? `:${port}` : '');
  fc.assert(
    fc.property(parts, (url) => {
      const search = [url.baseDN, url.attributes, url.scope ?? '', url.filter ?? ''].map(encodeURIComponent);
      expect(parseLdapUrl(`ldaps://${url.hosts.map(spell).join(' ')}/${search.join('?')}`)).toMatchObject(
        url,
      );
    }),
    { numRuns: 100 },
  );
});

test.each([
  ['(&)', '(objectClass=*)'],
  ['(|)', '(&(objectClass=*)(!(objectClass=*)))'],
  ['(!(|))', '(objectClass=*)'],
  ['(&(cn=a)(&))', '(&(cn=a))'],
  ['(|(cn=a)(|)(!(&)))', '(|(cn=a))'],
  ['(|(cn=a)(&(sn=b)(|)))', '(|(cn=a))'],
])('%s is sent as %s, which needs no RFC 4526', (text, sent) => {
  expect(parseFilter(text).toString()).toBe(sent);
});

test("a URL's extensions are ignored, unless one is critical", () => {
  const url = 'ldap://h/dc=a?uid?sub?(cn=a)';
  for (const extensions of ['x-a', 'bindname=cn=a%2Cdc=b,1.2.3=x'])
    expect(parseLdapUrl(`${url}?${extensions}`)).toEqual(parseLdapUrl(url));
  for (const extensions of ['!x-a', 'x-a,!1.2.3=x', '%21x-a'])
    expect(() => parseLdapUrl(`${url}?${extensions}`)).toThrow(/critical/);
  for (const extensions of ['b)', 'x-a?x-b'])
    expect(() => parseLdapUrl(`${url}?${extensions}`)).toThrow(/too many/);
});

test('any text is parsed or refused with a SyntaxError', () => {
  fc.assert(
    fc.property(fc.constantFrom('', 'cn=', '(cn=', '(&(', 'ldap://', 'ldap://h/'), anyText, (start, rest) => {
      for (const parse of [parseDN, parseFilter, parseLdapUrl]) {
        try {
          parse(start + rest);
        } catch (error) {
          expect(error.name).toBe('SyntaxError');
        }
      }
    }),
  );
});

test.each([[undefined], [null], [5], [['*']], [{}]])('%j cannot be escaped', (value) => {
  expect(() => escapeFilter(value)).toThrow(/escapeFilter takes a string/);
  expect(() => escapeDN(value)).toThrow(TypeError);
});

/** At this length, a pattern that backtracks quadratically takes minutes, and the child is killed. */
function parseLongInput() {
  const { escapeDN, escapeFilter } = require('passport-ldap-pooled');
  const { foldDN } = require('./dist/ldap/syntax/dn');
  const { parseFilter } = require('./dist/ldap/syntax/filter');
  const { parseLdapUrl } = require('./dist/ldap/syntax/url');
  const { readBasic } = require('./dist/http/credentials');
  const startsOf = new Map([
    [foldDN, ['', 'cn=', 'cn="']],
    [parseFilter, ['(', '(cn=', '(cn:']],
    [parseLdapUrl, ['ldap://', 'ldap://[', 'ldap://h/?']],
    [(authorization) => readBasic({ headers: { authorization } }), ['Basic ']],
    [(text) => escapeDN(escapeFilter(text)), ['']],
  ]);
  let count = 0;
  for (const [parse, starts] of startsOf) {
    for (const text of starts.flatMap((start) =>
      [' ', 'a', '1.', ':', '(!', ']', '%'].map((unit) => start + unit.repeat(400_000)),
    )) {
      try {
        parse(`${text}"\\`);
      } catch (error) {
        if (error.name !== 'SyntaxError') throw error;
      }
      count++;
    }
  }
  console.log(count);
}

test('long input does not make a parser hang or overflow', async () => {
  expect(await inChild(parseLongInput)).toBe('77');
});

test('slapd reads escaped DNs and filters as we mean them, and we read its DNs', async () => {
  const ldap = directory.strategy({ ...UNCACHED, userFilter: '(cn={{username}})', compareDNOnServer: false });
  await fc.assert(
    fc.asyncProperty(
      textOf(SPECIALS, { minLength: 1 }).filter((text) => text.trim()),
      async (cn) => {
        const dn = `cn=${escapeDN(cn)},${PEOPLE}`;
        await directory.admin.add(person('sample', { dn, cn }));
        try {
          const profile = await ldap.login(cn, 'sample-password');
          expect(profile.attributes.cn).toEqual([cn]);
          expect(parseDN(profile.dn)).toEqual(parseDN(dn));
          expect(await ldap.check(profile, { all: [{ dn }, { filter: `(cn=${escapeFilter(cn)})` }] })).toBe(
            true,
          );
        } finally {
          await directory.admin.remove(dn);
        }
      },
    ),
    { numRuns: 60 },
  );
});

test('a plain DN folds as it does when it has to be parsed', () => {
  const word = fc.stringMatching(/^[\w.@ ,=+-]{0,6}$/);
  const rdn = fc
    .tuple(fc.constantFrom('uid', 'CN', 'ou', 'O', 'dc', 'userid'), word)
    .map((pair) => pair.join('='));
  const dn = fc.array(rdn, { minLength: 1, maxLength: 3 }).map((rdns) => rdns.join(','));
  // A leading space means nothing, and keeps a DN off the short cut.
  fc.assert(
    fc.property(dn, (text) => foldDN(text) === foldDN(` ${text}`)),
    { seed: 4514, numRuns: 3000 },
  );
});
