'use strict';

const { fork } = require('node:child_process');
const { once } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');
const { eventually, scratchFile, startDirectory } = require('../../support');

const OUTCOMES = { exit: [7, null], throw: [1, null], SIGKILL: [null, 'SIGKILL'] };
/** An invalidation may queue behind two rounds of lost swaps, which take long on a busy machine. */
const PATIENCE_MS = 50_000;

/** Tests that, `rounds` times for each way of ending, one of two busy writers ends and the other writes on. */
function testEndings(rounds) {
  const children = [];
  let directory;
  beforeAll(async () => (directory = await startDirectory()));
  afterEach(() => children.splice(0).forEach((child) => child.kill('SIGKILL')));
  afterAll(() => directory.stop());

  const next = (child, event) => once(child, event, { signal: AbortSignal.timeout(PATIENCE_MS) });

  /** With so many writers on one journal, a swap may lose its turn too often, and is then tried again. */
  const expectToWrite = (child) =>
    eventually(
      async () => {
        child.send('write');
        expect((await next(child, 'message'))[0]).toBe('written');
      },
      { timeoutMs: PATIENCE_MS },
    );

  async function startWriter(path) {
    const input = JSON.stringify({ options: directory.strategyOptions(), path, secret: 's'.repeat(32) });
    const child = fork(require.resolve('./busy-writer'), [input], { execArgv: [], stdio: 'ignore' });
    children.push(child);
    await expectToWrite(child);
    return child;
  }

  test.each(Object.keys(OUTCOMES))(
    'a busy writer ends by %s, and the other one writes on',
    async (ending) => {
      const path = scratchFile(`cache-${ending}`);
      let survivor = await startWriter(path);
      for (let round = 0; round < rounds; round++) {
        const leaving = survivor;
        survivor = await startWriter(path);
        await sleep((round * 7) % 40);
        if (ending === 'SIGKILL') leaving.kill(ending);
        else leaving.send(ending);
        expect(await next(leaving, 'exit')).toEqual(OUTCOMES[ending]);
        await expectToWrite(survivor);
      }
    },
  );
}

module.exports = { testEndings };
