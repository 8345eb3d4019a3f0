'use strict';

// What a search for a user asks for, and that asking for less never hides a closed account.

const { startSlapd } = require('../../scripts/servers/slapd');
const { SUFFIX, optionsFor, person, startDirectory, userDN } = require('../support');
const { elementsOf } = require('../support/gateway');
const { UNCACHED, logIn, useDirectory } = require('../support/harness');
const { imitate, posingAs } = require('../support/imitation');
const { outcome } = require('../support/strategies');

const directory = useDirectory();

const attributesOf = ({ fields }) => elementsOf(fields[7].body).map(({ body }) => body.toString());
const findsUser = (request) => request.operation === 'search' && attributesOf(request).includes('mail');

/** The attributes of each search for a user, from the first login on. */
async function listsAskedOf(habits, options) {
  const lists = [];
  const note = (request) => findsUser(request) && !lists.push(attributesOf(request));
  const { ldap } = await imitate(directory, [[note], ...habits], { ...UNCACHED, ...options });
  const profile = await logIn(ldap, 'alice');
  expect(profile.id).toMatch(/^[\da-f-]{36}$/);
  expect(await ldap.lookup({ dn: profile.dn })).toMatchObject({ id: profile.id });
  return lists;
}

test.each(['Kanidm', 'lldap'])(
  '%s is asked only for what it has, and what the options name',
  async (vendor) => {
    const list = ['uid', 'cn', 'displayName', 'mail', 'sn', 'entryUUID', 'modifyTimestamp', 'pwdChangedTime'];
    expect(await listsAskedOf([posingAs(vendor)], { attributes: ['sn'] })).toEqual([list, list]);
  },
);

test('OpenLDAP, which may be a proxy, is asked for what any server has', async () => {
  const [asked] = await listsAskedOf([]);
  expect(asked).toEqual(
    expect.arrayContaining(['pwdAccountLockedTime', 'shadowExpire', 'userAccountControl']),
  );
});

describe('an account that another kind of server has closed is found', () => {
  let other;
  beforeAll(async () => {
    other = await startDirectory({
      globalConfig: ["attributetype ( 2.999.1 NAME 'nsAccountLock' SUP name )"],
      extraEntries: [
        person('closed', { objectClass: ['inetOrgPerson', 'extensibleObject'], nsAccountLock: 'true' }),
      ],
    });
  });
  afterAll(() => other.stop());

  test('behind a proxy whose schema lacks the attribute', async () => {
    const proxy = await startSlapd({ suffix: SUFFIX, proxyFor: other.url });
    directory.afterTest(proxy.stop);
    expect(await outcome(logIn(directory.strategy(optionsFor(proxy.url)), 'closed'))).toBe(
      'ACCOUNT_DISABLED',
    );
  });

  test.each([
    ['by name', 'closed'],
    ['by DN', { dn: userDN('closed') }],
  ])('%s after a failover', async (_, who) => {
    const relay = await directory.relay();
    const ldap = directory.strategy(optionsFor(`${relay.url} ${other.url.replace('ldap://', '')}`));
    await logIn(ldap, 'alice');
    await relay.down();
    expect(await ldap.lookup(who)).toBeUndefined();
    expect(await ldap.lookup('bob')).toMatchObject({ dn: userDN('bob') });
  });
});

test.each([
  ['one that is known', 'msds-memberOfTransitive', false],
  ['one that the schema adds', 'sn', true],
])(
  'an attribute that only a read of one entry may ask for is read so: %s',
  async (_, attribute, isRefusedAtFirst) => {
    let refusals = 0;
    const isWide = (request) =>
      request.operation === 'search' &&
      request.fields[1].body[0] !== 0 &&
      attributesOf(request).includes(attribute);
    const refuse = ({ answer }) => {
      refusals++;
      answer(1, { diagnostic: '00002120: SvcErr: DSID-03140594, problem 5012 (DIR_ERROR), data 592062' });
    };
    const habits = [posingAs('Active Directory'), [isWide, refuse]];
    const { ldap } = await imitate(directory, habits, { attributes: [attribute, 'sn'] });
    expect((await logIn(ldap, 'alice')).attributes.sn).toEqual(['Sample']);
    expect(refusals > 0).toBe(isRefusedAtFirst);
    refusals = 0;
    expect((await logIn(ldap, 'bob')).attributes.sn).toEqual(['Sample']);
    expect(refusals).toBe(0);
  },
);
