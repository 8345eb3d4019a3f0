import timers from 'node:timers';

// Captured at load, since an application's tests may mock the timers, and one lost callback would stop all traffic.
const { setImmediate, setTimeout } = timers;

let tasks: (() => void)[] = [];

/**
 * Runs `task` after this turn of the event loop has done its I/O, in one batch with the other tasks. Under load, the
 * same code then runs for many requests in a row, and a server is woken once for all of them.
 */
export function atEndOfTurn(task: () => void): void {
  tasks.push(task);
  if (tasks.length === 1) setImmediate(runTasks);
}

/** `setTimeout` that mocked timers cannot hold up. */
export function shortly(task: () => void, delayMs: number): void {
  setTimeout(task, delayMs);
}

/** Lets the event loop do its I/O, in the middle of long work. */
export const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

function runTasks(): void {
  const due = tasks;
  tasks = [];
  for (const task of due) task();
}
