import { execFile } from 'node:child_process';
import { basename } from 'node:path';
import { pathOfPeer } from '../../common/optional-peer';

const DAMAGED = 3;
const TIME_LIMIT_MS = 30_000;

const TRIAL = `
  const [lmdb, path] = process.argv.slice(1);
  try {
    const database = require(lmdb).open({ path, noSubdir: true, encoding: 'binary', overlappingSync: false });
    for (const entry of database.getRange());
    database.transactionSync(() => [database.putSync('trial', Buffer.alloc(1)), database.removeSync('trial')]);
    database.close();
  } catch (error) {
    process.exit(/MDB_(CORRUPTED|PAGE_NOTFOUND)/.test(error.message) ? ${DAMAGED} : 1);
  }`;

/**
 * LMDB does not check its pages, and a garbled one kills the process that reads it, at every start. So a child
 * process reads the whole file first. Resolves to false where no child can be started.
 */
export function isDamaged(path: string): Promise<boolean> {
  // In a single-file application, the executable is the application itself.
  if (!basename(process.execPath).startsWith('node')) return Promise.resolve(false);
  const env = { ...process.env, NODE_OPTIONS: '' };
  return new Promise<boolean>((resolve) => {
    const args = ['-e', TRIAL, pathOfPeer('lmdb'), path];
    execFile(process.execPath, args, { env, timeout: TIME_LIMIT_MS, killSignal: 'SIGKILL' }, (error) => {
      const hasCrashed = /^SIG(?:BUS|SEGV|ABRT|ILL|FPE|TRAP)$/.test(error?.signal ?? '');
      resolve(hasCrashed || error?.code === DAMAGED);
    });
  }).catch(() => false);
}
