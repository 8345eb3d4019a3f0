import { types } from 'node:util';
import { isDN } from '../ldap/syntax/dn';
import { isAttributeName } from '../ldap/syntax/filter';
import { isPending } from '../common/maybe-async';

/** Returns a valid option, or throws a TypeError that names it. The value is never quoted: it may be a secret. */
export type Check<T> = (value: unknown, name: string) => T;

type Checked<Shape> = { [Key in keyof Shape]?: Shape[Key] extends Check<infer T> ? T : never };

/** Node's timers overflow beyond this. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Maps other packages' option names to ours, for the "Did you mean" hint. */
const FOREIGN_NAMES = new Map([
  ['bindcredentials', 'bindPassword'],
  ['searchbase', 'baseDN'],
  ['searchfilter', 'userFilter'],
  ['searchattributes', 'attributes'],
  ['tlsoptions', 'tls'],
  ['timeout', 'timeoutMs'],
  ['connecttimeout', 'connectTimeoutMs'],
  ['ttl', 'ttlMs'],
  ['rejectunauthorized', 'verifyServerCert'],
  ['server', 'url'],
]);

function describe(value: unknown): string {
  if (value === '') return 'an empty string';
  if (Array.isArray(value)) return value.length > 0 ? 'a list' : 'an empty list';
  if (value === undefined || value === null || typeof value === 'boolean') return String(value);
  if (isPending(value)) return 'a promise';
  if (types.isMap(value)) return 'a Map';
  return typeof value === 'object' ? 'an object' : `this ${typeof value}`;
}

export function invalid(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, not ${describe(value)}`);
}

export function check<T>(expected: string, accepts: (value: unknown) => boolean): Check<T> {
  return (value, name) => {
    if (!accepts(value)) throw invalid(name, expected, value);
    return value as T;
  };
}

export const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export const text = check<string>('a non-empty string', isText);
export const flag = check<boolean>('true or false', (value) => typeof value === 'boolean');
export const dn = check<string>(
  'a DN such as "cn=admins,dc=example,dc=com"',
  (value) => isText(value) && isDN(value),
);
export const attributeName = check<string>(
  'an attribute name',
  (value) => isText(value) && isAttributeName(value),
);

export function callback<T>(): Check<T> {
  return check('a function', (value) => typeof value === 'function');
}

export function integer(min: number, max = MAX_TIMER_MS): Check<number> {
  return check(
    `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
  );
}

export function oneOf<const T extends unknown[]>(...choices: T): Check<T[number]> {
  const spelled = choices.map((choice) => (typeof choice === 'string' ? `'${choice}'` : String(choice)));
  return check(`one of ${spelled.join(', ')}`, (value) => choices.includes(value));
}

/** Accepts one value or a list, and returns a list. */
export function listOf<T>(item: Check<T>, { allowEmpty = false } = {}): Check<T[]> {
  return (value, name) => {
    if (!Array.isArray(value)) return [item(value, name)];
    if (value.length === 0 && !allowEmpty) throw new TypeError(`${name} must not be an empty list`);
    return Array.from(value, (element, index) => item(element, `${name}[${index}]`));
  };
}

/** Accepts an object of known options. Those that are `undefined` are left out, so they never hide a default. */
export function options<Shape extends Record<string, Check<unknown>>>(shape: Shape): Check<Checked<Shape>> {
  return (value, name) => {
    // A promise or a Map has no keys, and would pass for "all defaults": with `tls`, that is no encryption.
    if (!isRecord(value) || isPending(value) || types.isMap(value))
      throw invalid(name || 'The options', 'an object', value);
    const prefix = name && `${name}.`;
    const checked: Record<string, unknown> = {};
    for (const [key, given] of Object.entries(value)) {
      const checkOption = Object.hasOwn(shape, key) ? shape[key] : undefined;
      if (!checkOption) throw unknownOption(prefix, key, Object.keys(shape));
      if (given !== undefined) checked[key] = checkOption(given, prefix + key);
    }
    return checked as Checked<Shape>;
  };
}

/** Accepts `true` for the defaults, an object of options, or `false` for off. */
export function switchable<T>(checkOptions: Check<T>): Check<T | undefined> {
  return (value, name) => {
    if (typeof value !== 'boolean' && !isRecord(value))
      throw invalid(name, 'true, false or an object', value);
    return value === false ? undefined : checkOptions(value === true ? {} : value, name);
  };
}

/** Turns a parser's SyntaxError into an error about the option. */
export function parsed<T>(name: string, parse: () => T): T {
  try {
    return parse();
  } catch (cause) {
    if (!(cause instanceof SyntaxError)) throw cause;
    throw new TypeError(`${name} is not valid: ${cause.message}`, { cause });
  }
}

function unknownOption(prefix: string, key: string, known: string[]): TypeError {
  const wanted = (FOREIGN_NAMES.get(key.toLowerCase()) ?? key).toLowerCase();
  const meant = known.find((candidate) => candidate.toLowerCase() === wanted);
  const hint = meant ? `Did you mean ${prefix}${meant}?` : `The options here are ${known.join(', ')}.`;
  return new TypeError(`Unknown option ${prefix}${key}. ${hint}`);
}
