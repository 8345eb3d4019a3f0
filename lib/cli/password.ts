import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { printable } from '../common/errors';

/** The value of an environment variable, or else what is typed at a prompt that does not show it. */
export async function readPassword(variable: string, owner: string): Promise<string> {
  const given = process.env[variable];
  if (given) return given;
  if (!process.stdin.isTTY) throw new Error(`Set ${variable}, since there is no terminal to ask on.`);

  // Readline turns off the terminal's echo and writes its own to `output`, which discards it.
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const reader = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  process.stderr.write(`Password for ${printable(owner)}: `);
  const typed = await new Promise<string>((resolve) => {
    reader.once('line', resolve).once('close', () => resolve(''));
    reader.once('SIGINT', () => {
      reader.close();
      process.stderr.write('\n');
      process.kill(process.pid, 'SIGINT');
    });
  });
  reader.close();
  process.stderr.write('\n');
  if (typed === '') throw new Error('No password was typed.');
  return typed;
}
