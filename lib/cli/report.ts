import type { Finding } from '../index';

export interface Screen {
  /** 0 where lines are not to be broken. */
  width: number;
  hasColors: boolean;
}

const COLORS = { ok: 32, warning: 33, error: 31 };
const LEVEL_WIDTH = 9;
const STEP_WIDTH = 17;
const NARROWEST_TEXT = 30;

/** Findings name a strategy's options. These say how to try the same with the command. */
const FLAGS: [RegExp, string][] = [
  [/tls\.ca\b/, '--ca <file> for tls.ca'],
  [/tls\.systemCAs/, '--system-cas for tls.systemCAs'],
  [/'starttls'/, "--starttls for tls.mode 'starttls'"],
  [/set bindDN|bindDN is not/i, '--bind-dn <dn> for bindDN'],
  [/bindPassword (?:ends|begins|holds|is)/, 'LDAP_BIND_PASSWORD or the prompt for bindPassword'],
  [/Give a username/, '--user <name> for the username'],
];

export function report(findings: Finding[], { width, hasColors }: Screen): string {
  const indent = LEVEL_WIDTH + STEP_WIDTH;
  const room = width > 0 ? Math.max(width - indent - 1, NARROWEST_TEXT) : Infinity;
  const rows = findings.map(({ level, step, message }) => {
    const label = level.padEnd(LEVEL_WIDTH);
    const text = wrap(message, room).join(`\n${' '.repeat(indent)}`);
    return `${hasColors ? `\x1b[${COLORS[level]}m${label}\x1b[0m` : label}${step.padEnd(STEP_WIDTH)}${text}\n`;
  });

  const troubles = findings.filter(({ level }) => level !== 'ok');
  const flags = FLAGS.filter(([pattern]) => troubles.some(({ message }) => pattern.test(message)));
  const hints = flags.map(([, hint]) => `  ${hint}\n`);
  const errors = troubles.filter(({ level }) => level === 'error').length;
  return [
    ...rows,
    hints.length > 0 ? `\nWith this command, use:\n${hints.join('')}` : '',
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
