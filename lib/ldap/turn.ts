import timers from 'node:timers';

// Taken now, since an application's tests may mock the timers, and one lost call would stop all traffic for good.
const { setImmediate } = timers;

let tasks: (() => void)[] = [];

/**
 * Runs `task` when this turn of the event loop has done its I/O, together with all the others. Under load, the
 * same code then runs for many requests in a row, and a server is woken once for all of them.
 */
export function atEndOfTurn(task: () => void): void {
  if (tasks.push(task) === 1) setImmediate(runTasks);
}

function runTasks(): void {
  const due = tasks;
  tasks = [];
  for (const task of due) task();
}
