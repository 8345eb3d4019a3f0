'use strict';

const { spawnSync } = require('node:child_process');

test('programs written against the types of the release compile', () => {
  const flags =
    '--ignoreConfig --strict --noEmit --skipLibCheck --module node16 --target es2023 --types node';
  const args = [require.resolve('typescript/bin/tsc'), ...flags.split(' '), 'types.ts', 'calls.ts'];
  const { stdout, status } = spawnSync(process.execPath, args, { cwd: __dirname, encoding: 'utf8' });
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
});
