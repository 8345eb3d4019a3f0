'use strict';

const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');

// Waits for its input to close, which happens however this process ends. Exit handlers would not do: they run
// neither inside Jest nor after a kill. The last line that it read names the process group to end, if any.
const JANITOR = `
while read -r line; do group=$line; done
if [ -n "$group" ]; then
  kill -s TERM -- "-$group"; kill -s CONT -- "-$group"
  for attempt in 1 2 3 4 5 6 7 8 9 10; do kill -s 0 -- "-$group" && sleep 0.1; done
  kill -s KILL -- "-$group"
fi
rm -rf "$1"
`;

/** A private temporary folder that does not outlive this process; nor does the process group given to `guard`. */
function createScratch(name) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), `ldap-pooled-${name}-`));
  const janitor = spawn('sh', ['-c', JANITOR, 'janitor', folder], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const finished = once(janitor, 'exit');
  janitor.unref();
  janitor.stdin.unref();

  return {
    folder,
    path: (file) => path.join(folder, file),
    guard(processGroup = '') {
      if (janitor.stdin.writable) janitor.stdin.write(`${processGroup}\n`);
    },
    async remove() {
      janitor.ref();
      janitor.stdin.end();
      await finished;
    },
  };
}

module.exports = { createScratch };
