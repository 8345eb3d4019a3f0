'use strict';

const { setTimeout: sleep } = require('node:timers/promises');

/** Calls `check` until it neither throws nor returns `false`, and resolves to its result. */
async function eventually(check, { timeoutMs = 15_000, intervalMs = 20 } = {}) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    try {
      const result = await check();
      if (result !== false) return result;
      throw new Error(`Still false after ${timeoutMs} ms: ${check}`);
    } catch (error) {
      if (performance.now() >= deadline) throw error;
    }
    await sleep(intervalMs);
  }
}

module.exports = { eventually };
