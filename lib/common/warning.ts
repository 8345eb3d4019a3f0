import { printable } from './errors';

const MAX_WARNINGS = 1000;
const given = new Set<string>();

/** Tells the developer, through a process warning, and only once for each `subject`. Never pass it a secret. */
export function warnOnce(message: string, subject = message): void {
  if (given.has(subject) || given.size >= MAX_WARNINGS) return;
  given.add(subject);
  process.emitWarning(printable(message), 'LdapWarning');
}
