'use strict';

// Other tests trust these tools to count exactly and to break as told.

const { spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const { Client } = require('ldapts');
const {
  ADMINS,
  PEOPLE,
  SERVICE,
  eventually,
  person,
  startDirectory,
  startListener,
  startRelay,
  userDN,
} = require('.');

describe('slapd', () => {
  test("counts a client's traffic, and none of the admin's or its own", async () => {
    const directory = await startDirectory();
    const client = new Client({ url: directory.url });
    const traffic = await directory.traffic(async () => {
      await directory.admin.add(person('dave'));
      await directory.admin.search(PEOPLE);
      await client.bind(SERVICE.bindDN, SERVICE.bindPassword);
      await client.search(PEOPLE);
      await client.compare(ADMINS, 'member', userDN('dave'));
    });
    expect(traffic).toEqual({ connections: 1, binds: 1, searches: 1, compares: 1 });
    expect(await directory.counters()).toEqual({ ...traffic, open: 1 });
    await client.unbind();
    await directory.stop();
    expect(fs.existsSync(directory.folder)).toBe(false);
  });

  test('does not outlive a parent that forgets it, even when paused', async () => {
    const script = `require('./').startDirectory().then(({ pause, port, folder }) => {
      pause();
      console.log(JSON.stringify({ port, folder }));
    })`;
    const { port, folder } = JSON.parse(
      spawnSync(process.execPath, ['-e', script], { cwd: __dirname }).stdout,
    );
    await eventually(() => !fs.existsSync(folder));
    await expect(once(net.connect(port, '127.0.0.1'), 'connect')).rejects.toThrow('ECONNREFUSED');
  });
});

describe('the relay', () => {
  let echo;
  let relay;

  beforeEach(async () => {
    echo = await startListener((socket) => socket.pipe(socket));
    relay = await startRelay(echo.port);
  });

  afterEach(async () => {
    await relay.stop();
    await eventually(() => echo.open() === 0);
    await echo.stop();
  });

  const connect = () => net.connect(relay.port, '127.0.0.1').on('error', () => {});

  async function say(socket, text) {
    socket.write(text);
    return String(await once(socket, 'data'));
  }

  test('holds bytes while stalled', async () => {
    relay.stall();
    const answer = say(connect(), 'held');
    await eventually(() => String(relay.bytesToServer()) === 'held');
    expect(relay.bytesToClient()).toHaveLength(0);
    relay.resume();
    expect(await answer).toBe('held');
  });

  test('swallows old connections and serves new ones', async () => {
    const old = connect();
    await say(old, 'one ');
    relay.swallow();
    old.write('lost ');
    await say(connect(), 'two');
    expect(String(relay.bytesToClient())).toBe('one two');
    expect([relay.accepted(), relay.open()]).toEqual([2, 2]);
  });

  test('resets, refuses, and comes back on the same port', async () => {
    const socket = connect();
    await say(socket, 'x');
    relay.reset();
    await expect(once(socket, 'data')).rejects.toThrow('ECONNRESET');
    relay.refuse();
    await expect(once(connect(), 'data')).rejects.toThrow('ECONNRESET');
    relay.resume();
    await relay.down();
    await expect(once(connect(), 'data')).rejects.toThrow('ECONNREFUSED');
    await relay.up();
    expect(await say(connect(), 'back')).toBe('back');
  });

  test('delays both directions', async () => {
    relay.setLatency(30);
    const startedAt = performance.now();
    await say(connect(), 'slow');
    expect(performance.now() - startedAt).toBeGreaterThanOrEqual(60);
  });
});
