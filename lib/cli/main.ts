#!/usr/bin/env node
import { messageOf, printable } from '../common/errors';
import { parseCommand } from './arguments';
import { check } from './check';
import { flagHints } from './hints';

const EXIT = { passed: 0, failed: 1, misused: 2 };

async function main(): Promise<number> {
  try {
    const command = parseCommand(process.argv.slice(2));
    if (typeof command !== 'string') return (await check(command)) ? EXIT.passed : EXIT.failed;
    process.stdout.write(command);
    return EXIT.passed;
  } catch (error) {
    const message = printable(messageOf(error));
    if (process.argv.includes('--json'))
      process.stdout.write(`${JSON.stringify({ ok: false, findings: [], error: message })}\n`);
    process.stderr.write(
      `passport-ldap-pooled: ${message}\n${flagHints([message])}See passport-ldap-pooled --help.\n`,
    );
    return EXIT.misused;
  }
}

// A reader such as `head` may close the pipe early.
process.stdout.on('error', () => undefined);
void main().then((code) => (process.exitCode = code));
