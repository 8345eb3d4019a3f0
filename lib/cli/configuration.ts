import { printable } from '../errors';
import type { StrategyOptions } from '../index';

/** The code that makes a strategy with these options, and a guard for the groups. */
export function configuration(options: StrategyOptions, groups: string[]): string {
  const lines = Object.entries(options).flatMap(([name, value]) => [
    `  ${name}: ${source(value)},`,
    ...(name === 'bindDN' ? ['  bindPassword: process.env.LDAP_BIND_PASSWORD,'] : []),
  ]);
  const guard =
    groups.length > 0 ? [`const guard = ldap.requireGroup(${groups.map(source).join(', ')});`] : [];
  return [
    '',
    'These settings passed:',
    '',
    'const ldap = new LdapPooledStrategy({',
    ...lines,
    '});',
    ...guard,
    '',
  ].join('\n');
}

/** Some of the text is the directory's, and must stay text in the program that it is pasted into. */
function source(value: unknown): string {
  if (typeof value === 'string') return `'${printable(value.replace(/['\\]/g, '\\$&'))}'`;
  if (Array.isArray(value)) return `[${value.map(source).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return String(value);
  return `{ ${Object.entries(value)
    .map(([name, each]) => `${name}: ${source(each)}`)
    .join(', ')} }`;
}
