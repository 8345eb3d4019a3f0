'use strict';

const fc = require('fast-check');
const request = require('supertest');
const { directories } = require('../../dist/directory/directory');
const { html } = require('../../dist/status/page/html');
const support = require('../support');
const { closedAfterEach, column, statusApp, textOf } = require('../support/status');

const { ADMINS, SERVICE, eventually, passwordOf, person, userDN } = support;

const MARKUP = `<img src=x>"'&`;
const MARKUP_DN = userDN("\\3Cimg src\\3Dx\\3E\\22'&");
const create = closedAfterEach();
const app = statusApp({ allowFlush: true });
let directory;

const pageOf = async (query) => (await request(app).get('/status').query(query).expect(200)).text;
const onlyView = () => [...directories][0].views.all()[0].caches;

beforeAll(async () => {
  directory = await support.startDirectory({ extraEntries: [person(MARKUP, { dn: MARKUP_DN })] });
});
afterAll(() => directory.stop());

test('each cache lists its entries', async () => {
  const ldap = create(directory.strategyOptions());
  await ldap.login('ALICE', passwordOf('alice'));
  await ldap.check('ALICE', { all: [{ group: ADMINS }, { dn: userDN('Alice') }] });
  await ldap.lookup('bob');

  const searches = await pageOf({ cache: 'search' });
  expect(column(searches, 'LDAP filter')).toEqual(['(uid=bob)', '(uid=ALICE)']);
  expect(column(searches, 'User DN')).toEqual([userDN('bob'), userDN('alice')]);
  expect(column(searches, 'Loaded by')).toEqual(['lookup', 'bind']);
  expect(column(searches, 'Expires')).toEqual(['in 10 min', 'in 10 min']);

  const compares = await pageOf({ cache: 'compare', q: 'ADMINS' });
  expect(['DN', 'Value', 'Result'].map((name) => column(compares, name)[0])).toEqual([
    ADMINS,
    userDN('alice'),
    'true',
  ]);

  const names = await pageOf({ cache: 'dnCompare', q: 'uid=alice' });
  expect(column(names, 'Required DN')).toEqual([userDN('Alice')]);
  expect(column(names, 'Actual DN')).toEqual([userDN('alice')]);
});

test("a compare's row shows who asked, and not the version that watch adds to its key", async () => {
  const ldap = create(directory.strategyOptions({ watch: true, compareAsUser: true }));
  const site = statusApp().get('/', ldap.basicAuth({ attribute: { sn: 'Other' } }));
  await request(site).get('/').auth('bob', passwordOf('bob')).expect(403);
  const [[key]] = onlyView().compares.entries();
  const [[, { value }]] = onlyView().logins.records.entries();
  expect(key).toContain(`\0${value.account.stamp}\0`);

  const page = await pageOf({ cache: 'compare' });
  expect(['DN', 'Attribute', 'Value', 'Result', 'Asked as'].map((name) => column(page, name))).toEqual(
    [userDN('bob'), 'sn', 'Other', 'false', userDN('bob')].map((cell) => [cell]),
  );
});

test('an expired entry is marked, and the longest TTL still renders', async () => {
  await create(directory.strategyOptions({ cache: { ttlMs: 200 } })).lookup('bob');
  await create(directory.strategyOptions({ cache: { ttlMs: Number.MAX_SAFE_INTEGER } })).lookup('bob');
  await eventually(async () =>
    expect(column(await pageOf({ cache: 'search' }), 'Expires')).toEqual(['expired']),
  );
  expect(column(await pageOf({ cache: 'search', strategy: 1 }), 'Expires')).toEqual(['never']);
});

test('no password or verifier appears, and searching cannot find one', async () => {
  const ldap = create(directory.strategyOptions());
  const alice = await ldap.login('alice', passwordOf('alice'));
  await ldap.check(alice, { filter: '(|(sn=Sample)(userPassword=*))' });
  const [[, { value }]] = onlyView().logins.records.entries();
  expect(value.verifier).toEqual(expect.any(String));

  const pages = await Promise.all([{}, { cache: 'search' }, { cache: 'compare' }].map(pageOf));
  const everything = pages.join() + (await request(app).get('/status/status.json')).text;
  expect(column(pages[2], 'Value')).toEqual(['(|(sn=Sample)(userPassword=*))']);
  for (const secret of [passwordOf('alice'), SERVICE.bindPassword, value.verifier]) {
    expect(everything).not.toContain(secret);
    for (const cache of ['search', 'compare'])
      expect(await pageOf({ cache, q: secret })).toContain('No entry matches');
  }
});

test('names, values and queries stay text', async () => {
  const ldap = create(directory.strategyOptions({ name: MARKUP }));
  await ldap.check(await ldap.login(MARKUP, passwordOf(MARKUP)), { attribute: { sn: `${MARKUP}\u202e` } });

  const queries = [
    {},
    { cache: 'search' },
    { cache: 'compare', q: MARKUP },
    { done: MARKUP, refresh: MARKUP },
  ];
  const pages = await Promise.all(queries.map(pageOf));
  for (const page of pages) expect(page).not.toContain('<img');
  expect(column(pages[0], 'User')).toEqual([MARKUP]);
  expect(column(pages[1], 'LDAP filter')).toEqual([`(uid=${MARKUP})`]);
  expect(column(pages[2], 'Value')).toEqual([`${MARKUP}\\u{202e}`]);
});

test('the html tag lets no text become markup, and loses none', () => {
  const texts = fc.string({ unit: fc.constantFrom(...'<>&"\'#;3a$\\`') });
  const property = fc.property(texts, (text) => {
    const markup = String(html`${[text, html`${text}`]}`);
    expect(markup).not.toMatch(/[<>"']/);
    expect(textOf(markup)).toBe(text + text);
  });
  fc.assert(property, { seed: 389 });
});

test('100,000 entries are paged and searched', async () => {
  create(directory.strategyOptions({ opCache: { entries: 100_000 } }));
  const { dnCompares } = onlyView();
  const loadedAt = performance.now();
  for (let number = 1; number <= 100_000; number++)
    dnCompares.set(`\0cn=n${number}`, { value: `cn=N${number}`, tags: [], loadedAt });
  const listed = async (query) => column(await pageOf({ cache: 'dnCompare', ...query }), 'Required DN');
  const fiftyDownFrom = (top) => Array.from({ length: 50 }, (_, index) => `cn=n${top - index}`);

  expect(await listed({})).toEqual(fiftyDownFrom(100_000));
  expect(await listed({ page: 2 })).toEqual(fiftyDownFrom(99_950));
  expect(await listed({ page: 2000 })).toEqual(fiftyDownFrom(50));
  expect(await listed({ page: 5000 })).toEqual(fiftyDownFrom(50));
  for (const page of [0, -1, 'x']) expect(await listed({ page })).toEqual(fiftyDownFrom(100_000));

  const found = await pageOf({ cache: 'dnCompare', q: ' N777 ', page: 3 });
  expect(textOf(found)).toContain('101–111 of 111');
  expect(column(found, 'Required DN').at(-1)).toBe('cn=n777');
  expect(found).toContain('q=+N777+&#38;page=2');
});

test.each(['cache=other', 'cache=search&strategy=1', 'cache=search&set=1', 'cache=__proto__'])(
  '?%s is a 404',
  async (query) => {
    create(directory.strategyOptions());
    await request(app)
      .get(`/status?${query}`)
      .expect(404, /No such cache/);
  },
);
