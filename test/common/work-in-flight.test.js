'use strict';

const { setImmediate: nextTurn } = require('node:timers/promises');
const fc = require('fast-check');
const { WorkInFlight } = require('../../dist/common/work-in-flight');

const step = fc.oneof(
  fc.constant({ kind: 'begin' }),
  fc.constant({ kind: 'wait' }),
  fc.record({ kind: fc.constantFrom('resolve', 'reject'), which: fc.nat() }),
);

test('a wait ends exactly when the work that began before it has, in any order', () =>
  fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 30, size: 'max' }), async (steps) => {
      const [work, running, waits] = [new WorkInFlight(), [], []];
      for (const { kind, which } of steps) {
        if (kind === 'begin') work.track(new Promise((resolve, reject) => running.push({ resolve, reject })));
        else if (kind === 'wait') {
          const wait = { earlier: [...running], hasEnded: false };
          work.ended().then(() => (wait.hasEnded = true));
          waits.push(wait);
        } else running.splice(which % running.length, 1)[0]?.[kind](new Error('failed'));

        await nextTurn();
        expect(work.size).toBe(running.length);
        for (const { earlier, hasEnded } of waits)
          expect(hasEnded).toBe(!earlier.some((one) => running.includes(one)));
      }
    }),
    { seed: 1, numRuns: 200 },
  ));
