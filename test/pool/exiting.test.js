'use strict';

const { closedPort, optionsFor } = require('../support');
const { inChild } = require('../support/child');
const { useDirectory } = require('../support/harness');

const directory = useDirectory();

/** Closes nothing. If Node left early it would print nothing, and if it stayed it would be killed. */
async function logInAndReturn(optionsOfEach) {
  const { LdapPooledStrategy } = require('passport-ldap-pooled');
  for (const options of optionsOfEach) {
    const ldap = new LdapPooledStrategy(options);
    const outcomeOf = (name) =>
      ldap.login(name, `${name}-password`).then(
        ({ username }) => username,
        ({ code }) => code,
      );
    console.log(await outcomeOf('alice'), ...(await Promise.all(['bob', 'carol', 'nobody'].map(outcomeOf))));
  }
}

test('work in flight keeps Node alive, and idle connections and their timers do not', async () => {
  const relay = await directory.relay();
  relay.setLatency(5);
  const output = await inChild(logInAndReturn, [
    relay.options,
    {
      ...relay.options,
      timeoutMs: 0,
      connectTimeoutMs: 0,
      pool: { max: 1, ttlMs: 600_000, probeAfterMs: 0 },
    },
  ]);
  expect(output.split('\n')).toEqual(Array(2).fill('alice bob carol INVALID_CREDENTIALS'));
});

test('a pause between retries keeps Node alive, and watching a dead server does not', async () => {
  const dead = (await closedPort()).url;
  const output = await inChild(logInAndReturn, [
    { ...optionsFor(dead), retries: 1, retryDelayMs: 20 },
    directory.strategyOptions({ url: [dead, optionsFor(directory.url).url] }),
  ]);
  expect(output.split('\n')).toEqual([
    Array(4).fill('UNAVAILABLE').join(' '),
    'alice bob carol INVALID_CREDENTIALS',
  ]);
});

test("an application's mocked timers do not stop the traffic", async () => {
  async function logInUnderMocks(options) {
    const { LdapPooledStrategy } = require('passport-ldap-pooled');
    require('node:timers').setImmediate = globalThis.setImmediate = () => {};
    console.log((await new LdapPooledStrategy(options).login('bob', 'bob-password')).username);
  }
  expect(await inChild(logInUnderMocks, directory.strategyOptions())).toBe('bob');
});
