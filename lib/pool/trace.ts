import { debuglog } from 'node:util';
import type { ConnectionSettings } from '../config/connection-settings';
import { printable } from '../errors';

/** Absent while debugging is off, so that `trace?.(…)` does not even build its line. */
export type Trace = ((line: string) => void) | undefined;

const toStandardError = (line: string): void =>
  void process.stderr.write(`LDAP-POOLED ${process.pid}: ${line}\n`);

export function createTrace(debug: ConnectionSettings['debug']): Trace {
  if (!debug && !debuglog('ldap-pooled').enabled) return undefined;
  const write = typeof debug === 'function' ? debug : toStandardError;
  return (line) => {
    try {
      write(printable(line));
    } catch {
      // A broken logger must not change who gets in.
    }
  };
}
