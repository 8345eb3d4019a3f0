'use strict';

const request = require('supertest');
const { GROUPS, PEOPLE, SUFFIX, optionsFor } = require('../support');
const { startGateway } = require('../support/gateway');
const { logIn, useDirectory } = require('../support/harness');
const { statusApp } = require('../support/status');

const directory = useDirectory({
  extraEntries: [
    {
      dn: `ou=away,${SUFFIX}`,
      objectClass: ['referral', 'extensibleObject'],
      ou: 'away',
      ref: 'ldap://elsewhere.invalid/',
    },
  ],
});
const app = statusApp();
const health = async () => (await request(app).get('/status/health')).body.strategies[0];

test.each([
  ['', {}, /names a base/],
  ['', { bindAsUser: `uid={{username}},${PEOPLE}` }, /names a base/],
  [`ou=away,${SUFFIX}`, {}, /elsewhere\.invalid/],
  [PEOPLE, { groups: { baseDN: `ou=teams,${SUFFIX}` } }, /Check groups\.baseDN/],
  [GROUPS, {}, /no user under/],
  [`${SUFFIX}?uid?one`, {}, /scope "one"/],
  [`${PEOPLE}?sAMAccountName`, {}, /They have uid, mail, cn/],
  [`${PEOPLE}?uid??(objectClass=user)`, {}, /matches the filter/],
  [PEOPLE, { activeDirectory: true }, /remove activeDirectory/],
])('health is down for "/%s" with %j', async (search, options, advice) => {
  const ldap = directory.strategy({ url: `${directory.url}/${search}`, ...options });
  await expect(logIn(ldap, 'alice')).rejects.toThrow();
  expect(await health()).toMatchObject({ status: 'down', error: { message: expect.stringMatching(advice) } });
});

test.each([[{ baseDN: [GROUPS, PEOPLE] }], [{ userFilter: `(entryDN=uid={{username}},${PEOPLE})` }]])(
  'health is up for %j',
  async (options) => {
    const ldap = directory.strategy({ ...options, url: `${directory.url}/${PEOPLE}` });
    expect((await health()).status).toBe('up');
    await logIn(ldap, 'alice');
  },
);

const [EQUALITY, PRESENCE] = [0xa3, 0x87];
const isWide = ({ operation, fields }) => operation === 'search' && fields[1].body[0] !== 0;
const isForOneName = ({ fields }) => fields[6].tag === EQUALITY && fields[6].bytes.includes('uid');
const usesPresence = ({ fields }) =>
  fields[6].bytes.includes(Buffer.from([PRESENCE, 3, ...Buffer.from('uid')]));

test.each([
  ['answers a listing with nothing', (search) => !isForOneName(search), (search) => search.answer(0)],
  ['ignores a test for presence', usesPresence, (search) => search.answer(0)],
  ['refuses a listing', (search) => !isForOneName(search), (search) => search.answer(50)],
  ['hangs up on a listing', (search) => !isForOneName(search), (search) => search.hangUp()],
  ['never ends a listing', (search) => !isForOneName(search), () => {}],
  ['hangs up on any control', () => false, () => {}],
])('health is up where the server %s', async (_, applies, habit) => {
  const gateway = await startGateway(directory, (asked) => {
    if (asked.hasControls) asked.hangUp();
    else if (isWide(asked) && applies(asked)) habit(asked);
    else asked.forward();
  });
  directory.afterTest(gateway.stop);
  const ldap = directory.strategy({ ...optionsFor(gateway.url), dialect: 'generic' });
  expect((await health()).status).toBe('up');
  await logIn(ldap, 'alice');
});

test('health is down where every search is refused, though binds pass', async () => {
  const gateway = await startGateway(directory, (asked) =>
    asked.operation === 'search' ? asked.answer(50) : asked.forward(),
  );
  directory.afterTest(gateway.stop);
  directory.strategy(optionsFor(gateway.url));
  expect(await health()).toMatchObject({ status: 'down', error: { code: 'DIRECTORY_ERROR' } });
});
