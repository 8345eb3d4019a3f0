import { debuglog } from 'node:util';
import type { ConnectionSettings } from '../config/connection-settings';
import { printable } from '../common/errors';
import { settle } from '../common/maybe-async';

/** Absent while debugging is off, so that `trace?.(…)` does not even build its line. */
export type Trace = ((line: string) => void) | undefined;

const toStandardError = (line: string): void =>
  void process.stderr.write(`LDAP-POOLED ${process.pid}: ${line}\n`);

const ignore = (): void => undefined;

export function createTrace(debug: ConnectionSettings['debug']): Trace {
  if (!debug && !debuglog('ldap-pooled').enabled) return undefined;
  const write: (line: string) => unknown = typeof debug === 'function' ? debug : toStandardError;
  // A logger that throws or rejects must not change who gets in.
  return (line) => settle(() => write(printable(line)), ignore, ignore);
}
