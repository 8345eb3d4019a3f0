import { printable } from '../common/errors';
import type { StrategyOptions } from '../index';

const PASSPHRASE = Symbol('passphrase');

/** The code that makes a strategy with these options, and a guard for the groups. */
export function configuration(options: StrategyOptions, groups: string[], hasPassphrase: boolean): string {
  const tls = hasPassphrase && { tls: { ...options.tls, passphrase: PASSPHRASE } };
  const lines = Object.entries({ ...options, ...tls }).flatMap(([name, value]) => [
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

/** Writes a value as JavaScript. Strings are escaped, since some come from the directory. */
function source(value: unknown): string {
  if (value === PASSPHRASE) return 'process.env.LDAP_KEY_PASSPHRASE';
  if (typeof value === 'string') return `'${printable(value.replace(/['\\]/g, '\\$&'))}'`;
  if (Array.isArray(value)) return `[${value.map(source).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return String(value);
  const properties = Object.entries(value).map(([name, each]) => `${name}: ${source(each)}`);
  return `{ ${properties.join(', ')} }`;
}
