'use strict';

const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { redisStore } = require('passport-ldap-pooled/redis-store');
const {
  ADMINS,
  DEFAULT_ACCESS,
  PEOPLE,
  SERVICE,
  SUFFIX,
  eventually,
  group,
  groupDN,
  optionsFor,
  passwordOf,
  person,
  startDirectory,
  startRedis,
  startRelay,
  userDN,
} = require('../../support');
const {
  addUser,
  closeStrategies,
  newSecret,
  openStrategy,
  outcomeOf,
} = require('../../support/shared-cache');

const watch = { intervalMs: 40 };
const POLICY = {
  dn: `cn=policy,${SUFFIX}`,
  objectClass: ['applicationProcess', 'pwdPolicy'],
  cn: 'policy',
  pwdAttribute: 'userPassword',
  pwdLockout: 'TRUE',
  pwdMaxFailure: 2,
};

let slapd, ldap;
const servers = [];
const started = async (starting) => servers[servers.push(await starting) - 1];

beforeAll(async () => {
  const overlays = { ppolicy: [`ppolicy_default "${POLICY.dn}"`, 'ppolicy_use_lockout'], memberof: [] };
  slapd = await startDirectory({ extraEntries: [POLICY], overlays });
});
beforeEach(() => (ldap = openStrategy(slapd.strategyOptions({ watch }))));
afterEach(async () => {
  jest.restoreAllMocks();
  await closeStrategies();
  await Promise.all(servers.splice(0).map((server) => server.stop()));
});
afterAll(() => slapd.stop());

/** The poll in flight may have missed the change; the one after it may not. */
const twoIntervals = (strategy = ldap) => strategy.polls(2);

let groups = 0;
async function addGroup(members, server = slapd) {
  const entry = group(`team${++groups}`, ['carol', ...members]);
  await server.admin.add(entry);
  return entry.dn;
}

describe('a cached login ends when the user', () => {
  const lockOut = async ({ name }) => {
    const unwatched = openStrategy(slapd.strategyOptions());
    for (const guess of ['one', 'two']) await outcomeOf(unwatched, name, guess);
  };
  test.each([
    [
      'gets a new password',
      ({ dn }) => slapd.admin.replace(dn, { userPassword: 'new' }),
      'INVALID_CREDENTIALS',
    ],
    ['is locked out', lockOut, 'ACCOUNT_LOCKED'],
    [
      'is disabled',
      ({ dn }) => slapd.admin.replace(dn, { pwdAccountLockedTime: '000001010000Z' }),
      'ACCOUNT_LOCKED',
    ],
    ['is deleted', ({ dn }) => slapd.admin.remove(dn), 'INVALID_CREDENTIALS'],
    [
      'is renamed',
      ({ dn, name }) => slapd.admin.rename(dn, userDN(`${name}-renamed`)),
      'INVALID_CREDENTIALS',
    ],
    [
      'is moved out of the base',
      ({ dn, name }) => slapd.admin.rename(dn, `uid=${name},${SUFFIX}`),
      'INVALID_CREDENTIALS',
    ],
  ])('%s', async (_, change, outcome) => {
    const user = await addUser(slapd);
    await ldap.login(user.name, user.password);
    await change(user);
    await twoIntervals();
    expect(await outcomeOf(ldap, user.name, user.password)).toBe(outcome);
  });
});

describe('a cached membership ends when', () => {
  test.each([
    [
      'the user leaves the innermost group',
      ({ inner, user }) => slapd.admin.removeValues(inner, { member: user.dn }),
    ],
    ['a sub-group is taken out', ({ outer, middle }) => slapd.admin.removeValues(outer, { member: middle })],
    ['a group in between is deleted', ({ middle }) => slapd.admin.remove(middle)],
    ['the group is deleted', ({ outer }) => slapd.admin.remove(outer)],
    ['the group is renamed', ({ outer }) => slapd.admin.rename(outer, outer.replace('team', 'former'))],
  ])('%s', async (_, change) => {
    const user = await addUser(slapd);
    const inner = await addGroup([user.dn]);
    const middle = await addGroup([inner]);
    const outer = await addGroup([middle]);
    expect(await ldap.check(user.name, { group: outer })).toBe(true);
    expect(await ldap.groupsOf(user.name)).toContain(outer);

    await change({ user, inner, middle, outer });
    await twoIntervals();
    expect(await ldap.check(user.name, { group: outer })).toBe(false);
    expect(await ldap.groupsOf(user.name)).not.toContain(outer);
  });

  test('the group that a memberOf filter names is deleted', async () => {
    const user = await addUser(slapd);
    const team = await addGroup([user.dn]);
    expect(await ldap.check(user.name, { filter: `(memberOf=${team})` })).toBe(true);
    await slapd.admin.remove(team);
    await twoIntervals();
    expect(await ldap.check(user.name, { filter: `(memberOf=${team})` })).toBe(false);
  });
});

test('a membership that is added, at any depth or in a new group, takes effect', async () => {
  const user = await addUser(slapd);
  const inner = await addGroup([]);
  const [outer, future] = [await addGroup([await addGroup([inner])]), groupDN('future')];
  const verdicts = () =>
    Promise.all([inner, outer, future].map((dn) => ldap.check(user.name, { group: dn })));
  expect(await verdicts()).toEqual([false, false, false]);

  await slapd.admin.addValues(inner, { member: user.dn });
  await slapd.admin.add(group('future', [user.dn]));
  await twoIntervals();
  expect(await verdicts()).toEqual([true, true, true]);
});

test("a changed attribute overturns a rule, even when the user's entry is not cached", async () => {
  ldap = openStrategy(slapd.strategyOptions({ watch, cache: { entries: 0 } }));
  const user = await addUser(slapd, { title: 'Editor' });
  expect(await ldap.check(user.name, { attribute: { title: 'Editor' } })).toBe(true);
  await slapd.admin.replace(user.dn, { title: 'Reader' });
  expect(await ldap.check(user.name, { attribute: { title: 'Editor' } })).toBe(false);
});

test("changes that follow each other within a second all count, whatever the app's clock says", async () => {
  jest.spyOn(Date, 'now').mockReturnValue(Date.UTC(2099, 0));
  const user = await addUser(slapd);
  const team = await addGroup([]);
  for (let round = 0; round < 6; round++) {
    const isMember = round % 2 === 0;
    await slapd.admin[isMember ? 'addValues' : 'removeValues'](team, { member: user.dn });
    await slapd.admin.replace(user.dn, { displayName: `Round ${round}` });
    if (round > 0) await twoIntervals();
    expect(await ldap.lookup(user.name)).toMatchObject({ displayName: `Round ${round}` });
    expect(await ldap.check(user.name, { group: team })).toBe(isMember);
  }
});

test('what has not changed stays cached, and a poll costs the same however many requests come', async () => {
  const request = async () => ldap.check(await ldap.login('alice', passwordOf('alice')), { group: ADMINS });
  await request();
  await ldap.check('bob', { group: ADMINS });
  await addUser(slapd);
  await twoIntervals();

  const before = ldap.watched().polls;
  const traffic = await slapd.traffic(async () => {
    for (let round = 0; round < 5; round++) {
      for (let count = 0; count < 100; count++) await request();
      await ldap.check('bob', { group: ADMINS });
      await ldap.polls(1);
    }
  });
  expect(traffic).toMatchObject({ connections: 0, binds: 0, compares: 0 });
  expect(traffic.searches).toBeLessThanOrEqual(4 * (ldap.watched().polls - before + 1));
  expect(ldap.watched()).toMatchObject({ state: 'watching', changes: 0 });
});

test('close ends the polling', async () => {
  await ldap.lookup('alice');
  await twoIntervals();
  await ldap.close();
  await eventually(async () => (await slapd.counters()).open === 0);
  const pause = () => new Promise((resolve) => setTimeout(resolve, 4 * watch.intervalMs));
  await pause();
  expect(await slapd.traffic(pause)).toMatchObject({ connections: 0, searches: 0 });
});

test('the cache answers through an outage, and what changed meanwhile is caught up with', async () => {
  const relay = await started(startRelay(slapd.port));
  ldap = openStrategy({ ...optionsFor(relay.url), watch });
  const [user, member] = [await addUser(slapd), await addUser(slapd)];
  const team = await addGroup([member.dn]);
  await ldap.login(user.name, user.password);
  await ldap.check(member.name, { group: team });

  await relay.down();
  await slapd.admin.remove(user.dn);
  await slapd.admin.removeValues(team, { member: member.dn });
  await twoIntervals();
  expect(ldap.watched().state).toBe('failing');
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('SUCCESS');

  await relay.up();
  await twoIntervals();
  expect(await outcomeOf(ldap, user.name, user.password)).toBe('INVALID_CREDENTIALS');
  expect(await ldap.check(member.name, { group: team })).toBe(false);
});

test('a failover to a server whose versions are older misses nothing', async () => {
  const second = await started(startDirectory());
  await second.admin.replace(ADMINS, { member: userDN('bob') });
  const first = await started(startDirectory());
  ldap = openStrategy({ ...SERVICE, url: [first.url, `${second.url}/${PEOPLE}?uid`], watch });
  expect(await ldap.check('bob', { group: ADMINS })).toBe(false);

  await first.down();
  await twoIntervals();
  expect(await ldap.check('bob', { group: ADMINS })).toBe(true);
});

test("the server's size limit hides no change", async () => {
  const names = Array.from({ length: 30 }, (_, index) => `crowd${index}`);
  const extraEntries = names.flatMap((name) => [person(name), group(name, [name])]);
  const limited = await started(startDirectory({ extraEntries, databaseConfig: ['limits users size=7'] }));
  ldap = openStrategy(limited.strategyOptions({ watch }));
  const verdicts = () => Promise.all(names.map((name) => ldap.check(name, { group: groupDN(name) })));
  expect(await verdicts()).not.toContain(false);
  await twoIntervals();
  expect(ldap.watched()).toMatchObject({ state: 'watching', changes: 0 });

  for (const name of names) await limited.admin.replace(groupDN(name), { member: userDN('carol') });
  await twoIntervals();
  expect(await verdicts()).not.toContain(true);
});

test('where versions are hidden, nothing stays cached for longer than a poll, and the status says why', async () => {
  const access = ['access to attrs=entryCSN by * none', ...DEFAULT_ACCESS];
  const secretive = await started(startDirectory({ access }));
  ldap = openStrategy(secretive.strategyOptions({ watch }));
  await ldap.login('bob', passwordOf('bob'));
  await ldap.check('alice', { group: ADMINS });

  await secretive.admin.replace(userDN('bob'), { userPassword: 'new' });
  await secretive.admin.replace(ADMINS, { member: userDN('carol') });
  await twoIntervals();
  expect(await outcomeOf(ldap, 'bob', passwordOf('bob'))).toBe('INVALID_CREDENTIALS');
  expect(await ldap.check('alice', { group: ADMINS })).toBe(false);
  expect(ldap.watched()).toMatchObject({
    state: 'failing',
    lastError: { message: expect.stringMatching(/may not read its entryCSN/) },
  });
});

test('a refused service password is not offered again by each poll', async () => {
  ldap = openStrategy(slapd.strategyOptions({ watch, bindDN: userDN('nobody'), bindPassword: 'wrong' }));
  const traffic = await slapd.traffic(async () => {
    expect(await outcomeOf(ldap, 'alice', passwordOf('alice'))).toBe('SERVICE_BIND_FAILED');
    await new Promise((resolve) => setTimeout(resolve, 5 * watch.intervalMs));
  });
  expect(traffic.binds).toBe(1);
});

test('a shared record does not hide a change that no process was there to see', async () => {
  const redis = await started(startRedis());
  const options = slapd.strategyOptions({
    watch,
    sharedCache: { store: redisStore({ url: redis.url }), secret: newSecret() },
  });
  const [kept, changed] = [await addUser(slapd), await addUser(slapd)];
  const [left, deleted] = [await addGroup([kept.dn]), await addGroup([kept.dn])];
  const inNewProcess = async (work) => {
    const strategy = await openStrategy(options).storeIs('up');
    await work(strategy);
    await strategy.close();
    await new Promise((resolve) => setTimeout(resolve, watch.intervalMs));
  };

  await inNewProcess(async (strategy) => {
    for (const { name, password } of [kept, changed]) await strategy.login(name, password);
    for (const dn of [left, deleted]) await strategy.check(kept.name, { group: dn });
  });
  await slapd.admin.replace(changed.dn, { userPassword: 'new' });
  await slapd.admin.remove(deleted);

  await inNewProcess(async (strategy) => {
    await strategy.lookup(changed.name);
    expect(await outcomeOf(strategy, changed.name, changed.password)).toBe('INVALID_CREDENTIALS');
    expect(await slapd.traffic(() => strategy.login(kept.name, kept.password))).toMatchObject({ binds: 0 });
    expect(await strategy.check(kept.name, { group: deleted })).toBe(false);
    expect(await strategy.check(kept.name, { group: left })).toBe(true);
  });
  await slapd.admin.removeValues(left, { member: kept.dn });
  await inNewProcess(async (strategy) =>
    expect(await strategy.check(kept.name, { group: left })).toBe(false),
  );
});

test('it needs a service account', () => {
  const options = { url: slapd.url, bindAsUser: userDN('{{username}}'), watch: true };
  expect(() => new LdapPooledStrategy(options)).toThrow(/watch needs bindDN/);
});

test('a poll does not wait out timeoutMs on a connection that was silently dropped', async () => {
  const relay = await started(startRelay(slapd.port));
  const watched = openStrategy({ ...optionsFor(relay.url), watch, timeoutMs: 0 });
  const { name, password, dn } = await addUser(slapd);
  await watched.login(name, password);
  await twoIntervals(watched);
  relay.swallow();
  await slapd.admin.remove(dn);
  await twoIntervals(watched);
  expect(await watched.lookup(name)).toBeUndefined();
  expect(watched.watched().lastError.message).toMatch(/A poll has been waiting/);
});

test('with bindAsUser, the password is proved after the version is read', async () => {
  const relay = await started(startRelay(slapd.port));
  const watched = openStrategy({ ...optionsFor(relay.url), watch, bindAsUser: userDN('{{username}}') });
  const { name, password, dn } = await addUser(slapd);
  await watched.login('alice', passwordOf('alice'));
  relay.setLatency(150);
  const racing = outcomeOf(watched, name, password);
  await eventually(() => relay.bytesToServer().includes(password), { intervalMs: 2 });
  await new Promise((resolve) => setTimeout(resolve, 200)); // the bind has been answered, the search is not there yet
  await slapd.admin.replace(dn, { userPassword: 'new' });
  await racing;
  relay.setLatency(0);
  await twoIntervals(watched);
  expect(await outcomeOf(watched, name, password)).toBe('INVALID_CREDENTIALS');
});

describe('the shared cache does not bring back', () => {
  const newSharedCache = async () => ({
    store: redisStore({ url: (await started(startRedis())).url }),
    secret: newSecret(),
  });

  test('an answer about groups that cannot be watched', async () => {
    const server = await started(startDirectory());
    const gone = await started(startRelay(server.port));
    await gone.down();
    const referrals = { allowHosts: [`127.0.0.1:${gone.port}`] };
    const sharedCache = await newSharedCache();
    const watched = openStrategy(
      server.strategyOptions({ watch, groups: { maxDepth: 0 }, referrals, sharedCache }),
    );
    expect(await watched.check('alice', { group: ADMINS })).toBe(true);

    const dn = `ou=branch,${SUFFIX}`;
    await server.admin.add({
      dn,
      objectClass: ['referral', 'extensibleObject'],
      ou: 'branch',
      ref: `${gone.url}/${dn}`,
    });
    await server.admin.replace(ADMINS, { member: userDN('carol') });
    await twoIntervals(watched);
    expect(await watched.check('alice', { group: ADMINS })).toBe(false);
  });

  test("a profile's memberOf from before a change that nobody saw", async () => {
    const { name, password, dn } = await addUser(slapd);
    const team = await addGroup([dn]);
    const options = slapd.strategyOptions({
      watch,
      attributes: ['memberOf'],
      sharedCache: await newSharedCache(),
    });
    const first = openStrategy(options);
    expect((await first.login(name, password)).attributes.memberof).toEqual([team]);
    await twoIntervals(first);
    await first.close();
    await slapd.admin.removeValues(team, { member: dn });
    expect((await openStrategy(options).login(name, password)).attributes.memberof).toBeUndefined();
  });
});

test('a server that is only slow is not taken for a dead one', async () => {
  const relay = await started(startRelay(slapd.port));
  const watched = openStrategy({ ...optionsFor(relay.url), watch, retries: 1 });
  await watched.login('alice', passwordOf('alice'));
  relay.setLatency(1250); // each way
  expect(await watched.lookup('bob')).toMatchObject({ username: 'bob' });
  relay.setLatency(0);
});
