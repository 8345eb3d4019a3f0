'use strict';

const { startDaemon } = require('./daemon');
const { LOOPBACK, freePort, retryOnPortClash } = require('./ports');
const { createScratch } = require('./scratch');
const { obtainRedis } = require('../system/programs');

/** Starts a throwaway Redis. It comes back empty from a restart, unless `args` has `--appendonly yes`. */
async function startRedis({ args = [] } = {}) {
  const program = await obtainRedis();
  const scratch = createScratch('redis');
  return retryOnPortClash(async () => {
    const port = await freePort();
    const daemon = await startDaemon({
      ...program,
      scratch,
      args: ['--bind', LOOPBACK, '--port', String(port), '--save', '', ...args],
      isReady: (log) => log().includes('Ready to accept connections'),
    });
    return { ...daemon, port, url: `redis://${LOOPBACK}:${port}` };
  });
}

module.exports = { startRedis };
