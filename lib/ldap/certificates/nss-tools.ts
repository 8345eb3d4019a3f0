import { spawnSync, type SpawnSyncOptionsWithBufferEncoding } from 'node:child_process';
import { hasCode, printable } from '../../common/errors';

const TIME_LIMIT_MS = 30_000;
const OUTPUT_LIMIT = 4 * 1024 * 1024;
const NOT_FOUND = 127;

/** The files through which a tool reads the password and writes a key, so that neither touches a disk. */
export const STANDARD_INPUT = '/dev/fd/0';
export const STANDARD_OUTPUT = '/dev/fd/1';

// Node gives a child sockets, which Linux cannot open by those names; `cat` turns them into pipes.
// The arguments stay data: the shell never parses them.
const THROUGH_PIPES = `command -v "$0" >/dev/null || exit ${NOT_FOUND}; cat | { "$0" "$@" || echo "status $?" >&2; } | cat`;
const FAILED = /status \d+\n$/;

/** Returns what the tool printed. An error's message is worded to follow the database's name. */
export function runNssTool(tool: 'certutil' | 'pk12util', args: string[], password = ''): Buffer {
  // A detached tool has no terminal to prompt on, and can be killed together with its pipes.
  const options: SpawnSyncOptionsWithBufferEncoding & { detached: boolean } = {
    input: `${password}\n`,
    timeout: TIME_LIMIT_MS,
    maxBuffer: OUTPUT_LIMIT,
    killSignal: 'SIGKILL',
    detached: true,
  };
  const { error, pid, status, stdout, stderr } = spawnSync(
    '/bin/sh',
    ['-c', THROUGH_PIPES, tool, ...args],
    options,
  );
  if (hasCode(error, 'ENOENT')) throw new Error('cannot be read without /bin/sh: export it to PEM files');
  if (status === NOT_FOUND) {
    throw new Error(
      `cannot be read without NSS's ${tool}. Install libnss3-tools (Debian, Ubuntu), ` +
        'nss-tools (Fedora, RHEL, Alpine) or nss (Homebrew)',
    );
  }
  if (error) {
    endGroup(pid);
    throw new Error(`cannot be read: ${tool} did not finish (${error.message})`);
  }

  const complaint = stderr.toString();
  if (!FAILED.test(complaint)) return stdout;
  if (complaint.includes('SEC_ERROR_BAD_PASSWORD'))
    throw new Error(password ? 'does not open with tls.nss.password' : 'is locked: set tls.nss.password');
  throw new Error(`cannot be read: ${printable(complaint.trim().replaceAll('\n', '; '))}`);
}

function endGroup(pid: number): void {
  try {
    if (pid > 0) process.kill(-pid, 'SIGKILL');
  } catch {
    // The process group has already ended.
  }
}
