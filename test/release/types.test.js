'use strict';

const { spawnSync } = require('node:child_process');

const PROGRAMS = ['types-4d634fa.ts', 'types-482c45f.ts', 'calls.ts'];

test('programs written against the types of each release compile', () => {
  const flags =
    '--ignoreConfig --strict --noEmit --skipLibCheck --module node16 --target es2023 --types node';
  const args = [require.resolve('typescript/bin/tsc'), ...flags.split(' '), ...PROGRAMS];
  const { stdout, status } = spawnSync(process.execPath, args, { cwd: __dirname, encoding: 'utf8' });
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
});
