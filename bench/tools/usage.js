'use strict';

// What a process uses, as Linux reports it.

const fs = require('node:fs');

const read = (pid, file) => fs.readFileSync(`/proc/${pid}/${file}`, 'utf8');

/** Of a process and its children. Pages that they share count once. */
function memoryBytes(pid) {
  const children = fs.readdirSync('/proc').filter((other) => {
    try {
      return read(other, 'status').includes(`\nPPid:\t${pid}\n`);
    } catch {
      return false; // not a process, or one that has just ended
    }
  });
  const kilobytes = [pid, ...children].map((each) =>
    Number(/^Pss: +(\d+)/m.exec(read(each, 'smaps_rollup'))[1]),
  );
  return kilobytes.reduce((sum, value) => sum + value) * 1024;
}

/** Accurate to 10 ms. */
function cpuMs(pid) {
  const [user, system] = read(pid, 'stat').split(') ')[1].split(' ').slice(11, 13);
  return (Number(user) + Number(system)) * 10;
}

function socketCount(pid) {
  const folder = `/proc/${pid}/fd`;
  return fs
    .readdirSync(folder)
    .filter((fd) => fs.statSync(`${folder}/${fd}`, { throwIfNoEntry: false })?.isSocket()).length;
}

module.exports = { cpuMs, memoryBytes, socketCount };
