'use strict';

const { spawn } = require('node:child_process');
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');

const START_TIMEOUT_MS = 60_000;
const STOP_TIMEOUT_MS = 5_000;

/**
 * Starts a server in a process group of its own, with its files in `scratch`, and waits until `isReady()` is true.
 * The server does not keep this process alive.
 */
async function startDaemon({ scratch, command, args, env, isReady }) {
  const logFile = scratch.path('output.log');
  const log = () => fs.readFileSync(logFile, 'utf8');
  let child;
  let exited;

  function signal(name) {
    if (child?.pid) process.kill(-child.pid, name);
  }

  function launch() {
    const output = fs.openSync(logFile, 'w');
    const stdio = ['ignore', output, output];
    child = spawn(command, args, {
      cwd: scratch.folder,
      env: { ...process.env, ...env },
      detached: true,
      stdio,
    });
    fs.closeSync(output);
    child.unref();
    scratch.guard(child.pid);
    child.once('error', (error) => fs.appendFileSync(logFile, error.message));
    exited = new Promise((resolve) => child.once('close', resolve)).then(() => {
      child = undefined;
      scratch.guard();
    });
  }

  async function end(signalName) {
    if (!child) return;
    const impatience = setTimeout(() => signal('SIGKILL'), STOP_TIMEOUT_MS);
    signal(signalName);
    signal('SIGCONT');
    await exited;
    clearTimeout(impatience);
  }

  async function up() {
    if (child) return;
    launch();
    const deadline = Date.now() + START_TIMEOUT_MS;
    let lastProblem = '';
    while (child && Date.now() < deadline) {
      try {
        if (await isReady(log)) return;
      } catch (error) {
        lastProblem = error.message;
      }
      await sleep(15);
    }
    await end('SIGKILL');
    throw new Error(`${command} did not start. ${lastProblem}\n${log()}`);
  }

  await up();
  return {
    folder: scratch.folder,
    log,
    pid: () => child?.pid,
    /** `down` and `kill` keep the ports and data for `up`. */
    down: () => end('SIGTERM'),
    kill: () => end('SIGKILL'),
    up,
    restart: () => end('SIGTERM').then(up),
    pause: () => signal('SIGSTOP'),
    resume: () => signal('SIGCONT'),
    /** Ends the server for good and deletes its folder. */
    stop: () => end('SIGTERM').then(scratch.remove),
  };
}

module.exports = { startDaemon };
