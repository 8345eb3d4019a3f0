import type { Finding } from '../index';
import { flagHints } from './hints';

export interface Screen {
  /** With 0, lines are not wrapped. */
  width: number;
  hasColors: boolean;
}

const COLORS = { ok: 32, warning: 33, error: 31 };
const LEVEL_WIDTH = 9;
const STEP_WIDTH = 17;
const NARROWEST_TEXT = 30;

export function report(findings: Finding[], { width, hasColors }: Screen): string {
  const indent = LEVEL_WIDTH + STEP_WIDTH;
  const room = width > 0 ? Math.max(width - indent - 1, NARROWEST_TEXT) : Infinity;
  const rows = findings.map(({ level, step, message }) => {
    const plain = level.padEnd(LEVEL_WIDTH);
    const label = hasColors ? `\x1b[${COLORS[level]}m${plain}\x1b[0m` : plain;
    const text = wrap(message, room).join(`\n${' '.repeat(indent)}`);
    return `${label}${step.padEnd(STEP_WIDTH)}${text}\n`;
  });

  const troubles = findings.filter(({ level }) => level !== 'ok');
  const hints = flagHints(troubles.map(({ message }) => message));
  const errors = troubles.filter(({ level }) => level === 'error').length;
  if (hints) rows.push(`\n${hints}`);
  if (errors > 0) rows.push(errors === 1 ? '\nOne step failed.\n' : `\n${errors} steps failed.\n`);
  return rows.join('');
}

/** Quoted text stays on one line, so that it can be copied. */
function wrap(text: string, room: number): string[] {
  const lines: string[] = [];
  for (const word of text.match(/(?:"[^"]*"|(?<!\w)'[^']*'|\S)+/g) ?? []) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + word.length < room) lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(word);
  }
  return lines;
}
