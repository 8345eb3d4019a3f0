'use strict';

// Servers that offer little more than bind and search.

const net = require('node:net');
const LdapAuthStrategy = require('passport-ldap-pooled/ldapauth');
const {
  ADMINS,
  STAFF,
  SUFFIX,
  group,
  groupDN,
  optionsFor,
  passwordOf,
  startListener,
  userDN,
} = require('../support');
const { elementsOf } = require('../support/gateway');
const { logIn, useDirectory } = require('../support/harness');
const { imitate, posingAs, readsRootDse } = require('../support/imitation');
const { post, serverOptions } = require('../support/ldapauth');
const { outcome } = require('../support/strategies');

const directory = useDirectory({ extraEntries: [group('everyone', [STAFF])] });
const EVERYONE = groupDN('everyone');
const MISSING = groupDN('missing');

const VERDICTS = [
  ['alice', { group: ADMINS }, true],
  ['bob', { group: ADMINS }, false],
  ['bob', { group: EVERYONE }, true],
  ['bob', { not: { group: EVERYONE } }, false],
  ['carol', { not: { group: EVERYONE } }, true],
  ['carol', { group: MISSING }, false],
  ['carol', { not: { group: MISSING } }, 'DIRECTORY_ERROR'],
  ['bob', { user: 'BOB' }, true],
  ['bob', { not: { user: 'alice' } }, true],
  ['bob', { dn: userDN('BOB') }, true],
  ['bob', { attribute: { sn: 'sample' } }, true],
  ['bob', { not: { attribute: { sn: 'sample' } } }, false],
  ['bob', { not: { attribute: { sn: 'Other' } } }, true],
];

async function verdictsOf(ldap) {
  const verdicts = [];
  for (const [name, rule] of VERDICTS) verdicts.push([name, rule, await outcome(ldap.check(name, rule))]);
  return verdicts;
}

const isCompare = ({ operation }) => operation === 'compare';
const answering = (code) => (request) => request.answer(code);

describe.each([
  ['that poses as OpenLDAP', []],
  ['of another vendor', [posingAs('Google Secure LDAP')]],
])('a server %s', (_, pose) => {
  test.each([2, 50, 53])('gives the usual verdicts though it answers Compare with %i', async (code) => {
    const { ldap } = await imitate(directory, [...pose, [isCompare, answering(code)]]);
    expect(await verdictsOf(ldap)).toEqual(VERDICTS);
  });
});

test.each([
  ['compares byte by byte, and so says false', [isCompare, answering(5)]],
  ['hangs up on a compare', [isCompare, ({ hangUp }) => hangUp()]],
  ['answers for a missing entry with no entries', [({ dn }) => dn === MISSING, answering(0)]],
  ['hangs up on any control', [({ hasControls }) => hasControls, ({ hangUp }) => hangUp()]],
])('an unknown server gives the usual verdicts though it %s', async (_, habit) => {
  const { ldap } = await imitate(directory, [posingAs('lldap'), habit]);
  expect(await verdictsOf(ldap)).toEqual(VERDICTS);
});

test.each([1, 3, 11, 80])(
  'result %i to the test for unknown attributes does not make a misspelt one trusted',
  async (code) => {
    const asks = (text) => (request) =>
      request.operation === 'search' && request.fields[6].bytes.includes(text);
    // A lenient server takes an unknown attribute for an absent one, so its negation matches.
    const matches = ({ answer, dn }) => answer(0, { entries: [{ dn }] });
    const { ldap } = await imitate(directory, [
      posingAs('lldap'),
      [asks('noSuchAttributeInAnySchema'), answering(code)],
      [asks('titel'), matches],
    ]);
    expect(await outcome(ldap.check('bob', { filter: '(!(titel=Banned))' }))).toBe(false);
    expect(await ldap.check('bob', { filter: '(!(title=Banned))' })).toBe(true);
  },
);

test('a server that says "no such object" of an entry that does not match gives the usual verdicts', async () => {
  // lldap 0.6.3 does. This turns the result of each read that has found nothing into 32.
  const relay = await startListener((client) => {
    const server = net.connect(directory.port, '127.0.0.1').on('error', () => client.destroy());
    const emptyReads = new Set();
    const messagesIn = (chunk) => elementsOf(chunk).map(({ body }) => elementsOf(body));
    client.on('close', () => server.destroy());
    client.on('data', (chunk) => {
      for (const [id, { tag, body }] of messagesIn(chunk))
        if (tag === 0x63 && elementsOf(body)[1].body[0] === 0) emptyReads.add(id.body.toString('hex'));
      server.write(chunk);
    });
    server.on('data', (chunk) => {
      for (const [id, { tag, body }] of messagesIn(chunk))
        if (emptyReads.delete(id.body.toString('hex')) && tag === 0x65) body[2] = 32;
      client.write(chunk);
    });
  });
  directory.afterTest(relay.stop);
  const ldap = directory.strategy({ ...optionsFor(relay.url), dialect: 'generic' });
  expect(await verdictsOf(ldap)).toEqual(VERDICTS);
});

test('a server that looks only at the last class in a filter finds groups by name, and nested ones', async () => {
  const lastClassOf = ({ fields }) =>
    [...fields[6].bytes.toString('latin1').matchAll(/objectClass\x04.(\w+)/gs)].at(-1)?.[1]; // eslint-disable-line no-control-regex
  const namesOtherClass = (request) =>
    request.operation === 'search' &&
    !/^(?:|group|groupOfNames|groupOfUniqueNames|posixGroup)$/.test(lastClassOf(request) ?? '');
  const groups = { baseDN: `ou=groups,${SUFFIX}` };
  const { ldap } = await imitate(directory, [posingAs('authentik'), [namesOtherClass, answering(0)]], {
    groups,
  });
  expect(await ldap.check('bob', { group: 'everyone' })).toBe(true);
  expect(await ldap.check('bob', { not: { group: 'everyone' } })).toBe(false);
  expect(await ldap.check('carol', { not: { group: 'everyone' } })).toBe(true);
});

test('groups.baseDN makes up for a suffix that cannot be read', async () => {
  const habits = [posingAs('lldap'), [({ dn }) => dn === SUFFIX, answering(32)]];
  const { ldap } = await imitate(directory, habits, { groups: { baseDN: `ou=groups,${SUFFIX}` } });
  expect(await verdictsOf(ldap)).toEqual(VERDICTS);
});

describe('a server that hangs up on a bind with a control', () => {
  const habit = [
    ({ operation, hasControls }) => operation === 'bind' && hasControls,
    ({ hangUp }) => hangUp(),
  ];

  test.each([
    ['it is detected', [posingAs('lldap')], {}],
    ['its root DSE is hidden', [[readsRootDse, answering(50)]], {}],
    ["the dialect is 'generic'", [], { dialect: 'generic' }],
    ['there is no service account', [posingAs('lldap')], withoutService()],
  ])('logs users in when %s', async (_, pose, options) => {
    const { ldap } = await imitate(directory, [...pose, habit], options);
    expect((await logIn(ldap, 'alice')).username).toBe('alice');
    expect(await outcome(ldap.login('alice', 'not the password'))).toBe('INVALID_CREDENTIALS');
    expect(await outcome(logIn(ldap, 'nobody'))).toBe('INVALID_CREDENTIALS');
  });

  test('logs users in through the drop-in', async () => {
    const { gateway } = await imitate(directory, [habit]);
    const strategy = new LdapAuthStrategy({ server: serverOptions(gateway.url) });
    const { user } = await post(strategy, { body: { username: 'alice', password: passwordOf('alice') } });
    expect(user).toMatchObject({ uid: 'alice' });
  });
});

function withoutService() {
  return { bindDN: undefined, bindPassword: undefined, bindAsUser: userDN('{{username}}') };
}
