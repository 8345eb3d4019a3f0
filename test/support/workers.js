'use strict';

const { fork } = require('node:child_process');
const { once } = require('node:events');

/** A strategy in a process of its own. `options.sharedCache.store` holds the options of a file or Redis store. */
async function startWorker(options) {
  const child = fork(require.resolve('./worker-process'), [JSON.stringify(options)], { execArgv: [] });
  const exited = once(child, 'exit');
  const calls = new Map();
  let lastId = 0;

  await Promise.race([
    once(child, 'message'),
    exited.then(() => Promise.reject(new Error('The worker died.'))),
  ]);
  child.on('message', ({ id, value, error }) => calls.get(id)(error, value));
  child.on('error', () => {}); // a call to a killed worker
  const died = exited.then(() => ({ code: 'WORKER_DIED' }));

  const call =
    (method) =>
    (...args) =>
      new Promise((resolve, reject) => {
        calls.set(++lastId, (error, value) => (error ? reject(error) : resolve(value)));
        died.then(reject);
        child.send({ id: lastId, method, args });
      });
  return {
    ...Object.fromEntries(
      ['login', 'lookup', 'check', 'invalidate', 'flush'].map((name) => [name, call(name)]),
    ),
    /** Lets the process run out of work, and resolves to its exit code. */
    async finish() {
      child.disconnect();
      return (await exited)[0];
    },
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}

module.exports = { startWorker };
