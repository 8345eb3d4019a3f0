'use strict';

const { spawn } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const fs = require('node:fs');
const { dirname } = require('node:path');
const lmdb = require('lmdb');
const { fileStore } = require('passport-ldap-pooled/file-store');
const { createScratch } = require('../../../scripts/servers/scratch');
const { eventually, passwordOf, person, startDirectory } = require('../../support');
const {
  NO_TRAFFIC,
  closeStrategies,
  newSecret,
  openStrategy,
  outcomeOf,
} = require('../../support/shared-cache');
const { startWorker } = require('../../support/workers');

const CROWD = Array.from({ length: 100 }, (_, index) => `crowd${index}`);
const secret = newSecret();

let slapd, scratch, path;
let files = 0;
beforeAll(async () => {
  scratch = createScratch('store');
  slapd = await startDirectory({ extraEntries: CROWD.map((name) => person(name)) });
});
beforeEach(() => (path = scratch.path(`folder${++files}/cache`)));
afterEach(closeStrategies);
afterAll(() => Promise.all([slapd.stop(), scratch.remove()]));

const open = (extra) =>
  openStrategy(slapd.strategyOptions({ sharedCache: { store: fileStore({ path, ...extra }), secret } }));

async function fill(extra) {
  const ldap = await open(extra).storeIs('up');
  for (const name of CROWD) await ldap.login(name, passwordOf(name));
  await ldap.close();
}

const permissions = (file) => fs.statSync(file).mode & 0o777;

test('the files and the folder made for them belong to their owner alone', async () => {
  await (await open().storeIs('up')).close();
  expect([path, `${path}-lock`, dirname(path)].map(permissions)).toEqual([0o600, 0o600, 0o700]);

  fs.chmodSync(path, 0o644);
  await open().storeIs('up');
  expect(permissions(path)).toBe(0o600);
});

test('a folder as the path gets the files inside it', async () => {
  fs.mkdirSync(path, { recursive: true });
  await open().storeIs('up');
  expect(fs.readdirSync(path).sort()).toEqual(['ldap-cache', 'ldap-cache-lock']);
});

test('the entries stay within maxBytes, and the oldest make room', async () => {
  await fill({ maxBytes: 10_000 });
  const database = lmdb.open({ path, noSubdir: true, encoding: 'binary', readOnly: true });
  const sizes = Array.from(database.getRange())
    .filter(({ key }) => key[0] === 'record')
    .map(({ key, value }) => key[1].length + value.length);
  await database.close();
  const total = sizes.reduce((sum, size) => sum + size);
  expect(total).toBeLessThanOrEqual(10_000);
  expect(total).toBeGreaterThan(9000);

  const ldap = await open({ maxBytes: 10_000 }).storeIs('up');
  const trafficOf = (name) => slapd.traffic(() => ldap.login(name, passwordOf(name)));
  expect(await trafficOf(CROWD.at(-1))).toEqual(NO_TRAFFIC);
  expect(await trafficOf(CROWD[0])).toMatchObject({ searches: 2 }); // the user and the root DSE
});

test('a file that is something else is reported and left as it is', async () => {
  path = scratch.path('notes.txt');
  fs.writeFileSync(path, 'Not a cache.', { mode: 0o644 });
  const ldap = await open().storeIs('down');

  expect(await outcomeOf(ldap, 'alice', passwordOf('alice'))).toBe('SUCCESS');
  expect(ldap.shared().lastError.message).toMatch(/notes\.txt: it is damaged, or not a cache file/);
  expect([fs.readFileSync(path, 'utf8'), permissions(path)]).toEqual(['Not a cache.', 0o644]);
});

test('deleted files are made anew, and what they held is forgotten', async () => {
  const ldap = await open().storeIs('up');
  await ldap.login('alice', passwordOf('alice'));
  await eventually(() => ldap.shared().writes === 2);
  for (const file of [path, `${path}-lock`]) fs.rmSync(file);

  await eventually(() => ldap.loginCache().entries === 0);
  expect(fs.existsSync(path)).toBe(true);
  await ldap.flush();
});

test('a process that is stuck with the write lock holds up no login, and its death frees the lock', async () => {
  const worker = await startWorker(slapd.strategyOptions({ sharedCache: { store: { path }, secret } }));
  await worker.flush();
  const hold = `require('lmdb').open({ path: process.argv[1], noSubdir: true, overlappingSync: false })
    .transactionSync(() => [fs.writeSync(1, 'held'), fs.readSync(0, Buffer.alloc(1))])`;
  const holder = spawn(process.execPath, ['-e', hold, path], { cwd: __dirname });
  try {
    await once(holder.stdout, 'data');
    for (const name of CROWD.slice(0, 10))
      expect(await outcomeOf(worker, name, passwordOf(name))).toBe('SUCCESS');
    expect(holder.exitCode).toBeNull();
  } finally {
    holder.kill('SIGKILL');
  }
  await worker.flush();
  expect(await worker.finish()).toBe(0);
});

// In a process of its own, because a mapped file that is cut short kills whoever reads it.
describe.each([
  ['cut short', () => fs.truncateSync(path, 16_384)],
  ['overwritten', () => fs.writeFileSync(path, randomBytes(20_000))],
])('a file that is %s', (_, damage) => {
  const start = () => startWorker(slapd.strategyOptions({ sharedCache: { store: { path }, secret } }));

  async function expectRightVerdicts(worker) {
    for (const name of CROWD.slice(1, 10)) {
      expect(await outcomeOf(worker, name, 'wrong')).toBe('INVALID_CREDENTIALS');
      expect(await outcomeOf(worker, name, passwordOf(name))).toBe('SUCCESS');
    }
    expect(await worker.finish()).toBe(0);
  }

  test('fails no login, in a process that has it open or in one that starts later', async () => {
    await fill();
    const running = await start();
    await running.flush();
    damage();
    await expectRightVerdicts(running);
    await expectRightVerdicts(await start());
  });
});

test.each([
  [24, 0xff],
  [24, 0],
  [2048, 0xff],
  [2048, 0],
  [2048, 0xa5],
])('a process starts on a file whose data pages are filled from byte %i with %i', async (from, byte) => {
  const PAGE = 4096;
  await fill();
  const content = fs.readFileSync(path);
  for (let page = 2 * PAGE; page < content.length; page += PAGE) content.fill(byte, page + from, page + PAGE);
  fs.writeFileSync(path, content);

  const worker = await startWorker(slapd.strategyOptions({ sharedCache: { store: { path }, secret } }));
  expect(await outcomeOf(worker, CROWD[1], 'wrong')).toBe('INVALID_CREDENTIALS');
  expect(await outcomeOf(worker, CROWD[1], passwordOf(CROWD[1]))).toBe('SUCCESS');
  expect(await worker.finish()).toBe(0);
});

test.each([
  [{}, /path must be a non-empty string/],
  [{ path: 'cache', maxBytes: 0 }, /maxBytes must be a whole number/],
  [{ path: 'cache', size: 1 }, /Unknown option size/],
])('wrong options are named: %j', (options, message) => {
  expect(() => fileStore(options)).toThrow(message);
});
