'use strict';

// A login name becomes ambiguous while a search is under way. The cached user's own entry does not change, so only
// the report of the rival's write can evict them.

const support = require('../../support');
const { fixtures } = require('../../support/connections');
const { startGateway } = require('../../support/gateway');
const { addUser, closeStrategies, openStrategy } = require('../../support/shared-cache');

const { temporary } = fixtures();

let slapd;
beforeAll(async () => (slapd = await support.startDirectory()));
afterEach(closeStrategies);
afterAll(() => slapd.stop());

const isForChanges = ({ fields }) => fields[7].bytes.includes('hasSubordinates');

/** A watching strategy, and `hold(isWanted)`, which keeps the next such search from the server and resolves to it. */
async function openBehindGateway() {
  const holds = new Map();
  const gateway = await temporary(
    startGateway(slapd, (request) => {
      const isWanted = request.operation === 'search' && [...holds.keys()].find((test) => test(request));
      if (!isWanted) return request.forward();
      holds.get(isWanted)(request);
      holds.delete(isWanted);
    }),
  );
  const ldap = openStrategy({
    ...support.optionsFor(gateway.url),
    replicaLagMs: 0,
    watch: { intervalMs: 25, push: false },
  });
  await ldap.lookup('nobody');
  return { ldap, hold: (isWanted) => new Promise((resolve) => holds.set(isWanted, resolve)) };
}

const read = (dn) =>
  slapd.admin.search(dn, { scope: 'base', attributes: ['objectClass', 'uid', 'entryCSN'] });

test('a write is not skipped when a search misses it but shows a later one', async () => {
  const [user, rival, last] = [await addUser(slapd), await addUser(slapd), await addUser(slapd)];
  const { ldap, hold } = await openBehindGateway();
  expect(await ldap.lookup(user.name)).toBeDefined();

  // 389 Directory Server answers so when the writes fall between its choosing the entries and its reading them.
  const search = await hold(isForChanges);
  await slapd.admin.addValues(rival.dn, { uid: user.name });
  await slapd.admin.replace(last.dn, { description: 'written later' });
  search.answer(0, { entries: await read(last.dn) });

  await ldap.polls(2);
  expect(await ldap.lookup(user.name)).toBeUndefined();
});

test('a lookup in flight is not stored, although the rival is already cached as they now are', async () => {
  const [user, rival] = [await addUser(slapd), await addUser(slapd)];
  const { ldap, hold } = await openBehindGateway();
  const poll = await hold(isForChanges);
  const holding = hold(({ fields }) => fields[6].bytes.includes(user.name));
  const lookup = ldap.lookup(user.name);
  const search = await holding;

  await slapd.admin.addValues(rival.dn, { uid: user.name });
  await ldap.lookup(rival.name);
  poll.forward();
  await ldap.polls(2);
  search.answer(0, { entries: await read(user.dn) });
  expect(await lookup).toBeDefined();

  await ldap.polls(2);
  expect(await ldap.lookup(user.name)).toBeUndefined();
});
