import type { Finding } from '../index';
import { flagHints } from './hints';

export interface Screen {
  /** 0 where lines are not to be broken. */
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
    const label = level.padEnd(LEVEL_WIDTH);
    const text = wrap(message, room).join(`\n${' '.repeat(indent)}`);
    return `${hasColors ? `\x1b[${COLORS[level]}m${label}\x1b[0m` : label}${step.padEnd(STEP_WIDTH)}${text}\n`;
  });

  const troubles = findings.filter(({ level }) => level !== 'ok');
  const hints = flagHints(troubles.map(({ message }) => message));
  const errors = troubles.filter(({ level }) => level === 'error').length;
  return [
    ...rows,
    hints && `\n${hints}`,
    errors > 0 ? `\n${errors === 1 ? 'One step' : `${errors} steps`} failed.\n` : '',
  ].join('');
}

/** What stands in quotes stays on one line, so that it can be copied. */
function wrap(text: string, room: number): string[] {
  const lines: string[] = [];
  for (const word of text.match(/(?:"[^"]*"|(?<!\w)'[^']*'|\S)+/g) ?? []) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + word.length < room) lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(word);
  }
  return lines;
}
