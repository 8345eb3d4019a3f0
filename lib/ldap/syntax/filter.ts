import { isUtf8 } from 'node:buffer';
import {
  AndFilter,
  ApproximateFilter,
  EqualityFilter,
  ExtensibleFilter,
  type Filter,
  GreaterThanEqualsFilter,
  LessThanEqualsFilter,
  NotFilter,
  OrFilter,
  PresenceFilter,
  SubstringFilter,
} from 'ldapts';

export type { Filter };

const MAX_NESTING = 64;
const ATTRIBUTE = /^(?:[a-z][\w-]*|\d+(?:\.\d+)+)(?:;[\w-]+)*$/i;
const ITEM = /^([^=~<>:]*)(?:(:dn)?(?::([\w.-]+))?(:=)|([~<>]?=))(.*)$/is;
const COMPARISONS = { '~=': ApproximateFilter, '>=': GreaterThanEqualsFilter, '<=': LessThanEqualsFilter };

export const ANY_ENTRY: Filter = new PresenceFilter({ attribute: 'objectClass' });

// Few servers accept the empty (&) and (|) of RFC 4526, so they are simplified away. A filter that is always true
// or always false is sent as one of these.
const ALWAYS: Filter = new PresenceFilter({ attribute: 'objectClass' });
const NEVER: Filter = new AndFilter({ filters: [ALWAYS, new NotFilter({ filter: ALWAYS })] });

function allOf(parts: Filter[]): Filter {
  if (parts.includes(NEVER)) return NEVER;
  const filters = parts.filter((part) => part !== ALWAYS);
  return filters.length > 0 ? new AndFilter({ filters }) : ALWAYS;
}

function anyOf(parts: Filter[]): Filter {
  if (parts.includes(ALWAYS)) return ALWAYS;
  const filters = parts.filter((part) => part !== NEVER);
  return filters.length > 0 ? new OrFilter({ filters }) : NEVER;
}

export const and = (...filters: Filter[]): Filter => allOf(filters);
export const or = (...filters: Filter[]): Filter => anyOf(filters);
export function not(filter: Filter): Filter {
  if (filter === ALWAYS) return NEVER;
  return filter === NEVER ? ALWAYS : new NotFilter({ filter });
}
export const equals = (attribute: string, value: string | Buffer): Filter =>
  new EqualityFilter({ attribute, value });
export const matchesByRule = (attribute: string, rule: string, value: string): Filter =>
  new ExtensibleFilter({ matchType: attribute, rule, value });

export function isAttributeName(text: string): boolean {
  return ATTRIBUTE.test(text);
}

/**
 * Escapes a value for use inside a search filter (RFC 4515).
 *
 * @example `(department=${escapeFilter(req.params.department)})`
 */
export function escapeFilter(value: string | Uint8Array): string {
  const hex = (byte: number): string => `\\${byte.toString(16).padStart(2, '0')}`;
  if (typeof value === 'string') return value.replace(/[*()\\\0]/g, (special) => hex(special.charCodeAt(0)));
  // A query string can yield an array, whose members must not be taken for bytes.
  if (!ArrayBuffer.isView(value)) throw new TypeError('escapeFilter takes a string or a Buffer');
  return Array.from(value, hex).join('');
}

/** Adds a filter's outer parentheses, which people often leave out. */
export function parenthesize(text: string): string {
  const trimmed = text.trim();
  return trimmed.startsWith('(') ? trimmed : `(${trimmed})`;
}

/**
 * Parses an RFC 4515 filter, or throws a SyntaxError. ldapts has a parser, but it misreads escaped UTF-8 and
 * accepts some unbalanced filters.
 */
export function parseFilter(source: string): Filter {
  const text = parenthesize(source);
  let position = 0;

  const skipSpace = (): void => {
    while (/\s/.test(text.charAt(position))) position++;
  };
  const expect = (character: string): void => {
    if (text[position] !== character)
      throw new SyntaxError(`expected "${character}" at position ${position + 1}`);
    position++;
    skipSpace();
  };
  const readFilter = (depth: number): Filter => {
    if (depth > MAX_NESTING) throw new SyntaxError(`nested more than ${MAX_NESTING} deep`);
    expect('(');
    const filter = readBody(depth);
    expect(')');
    return filter;
  };
  const readBody = (depth: number): Filter => {
    const operator = text.charAt(position);
    if (operator !== '&' && operator !== '|' && operator !== '!') {
      const start = position;
      while (position < text.length && text[position] !== ')' && text[position] !== '(') position++;
      return parseItem(text.slice(start, position));
    }
    expect(operator);
    if (operator === '!') return not(readFilter(depth + 1));
    const filters: Filter[] = [];
    while (text[position] === '(') filters.push(readFilter(depth + 1));
    return operator === '&' ? allOf(filters) : anyOf(filters);
  };

  const filter = readFilter(0);
  if (position < text.length) throw new SyntaxError(`unexpected text at position ${position + 1}`);
  return filter;
}

function parseItem(item: string): Filter {
  const [, attribute = '', dn, rule, extensible, operator, value] = ITEM.exec(item) ?? [];
  const isNamed = isAttributeName(attribute) || (attribute === '' && rule !== undefined);
  if (value === undefined || !isNamed)
    throw new SyntaxError(`${JSON.stringify(item)} is not attribute=value`);

  if (operator === '=') {
    if (value === '*') return new PresenceFilter({ attribute });
    if (!value.includes('*')) return equals(attribute, unescapeValue(value));
    const [initial, ...any] = value.split('*').map(unescapeText);
    const final = any.pop();
    if (!initial && !final && !any.some(Boolean)) return new PresenceFilter({ attribute });
    return new SubstringFilter({ attribute, initial, any: any.filter(Boolean), final });
  }
  if (value.includes('*'))
    throw new SyntaxError('"*" is a wildcard only after "="; write \\2a for the character');
  if (extensible) {
    return new ExtensibleFilter({
      matchType: attribute,
      rule,
      dnAttributes: !!dn,
      value: unescapeText(value),
    });
  }
  return new COMPARISONS[operator as keyof typeof COMPARISONS]({ attribute, value: unescapeText(value) });
}

function unescapeValue(value: string): string | Buffer {
  if (!value.includes('\\')) return value;
  const [start = '', ...escaped] = value.split('\\');
  const pieces = escaped.flatMap((piece) => {
    if (!/^[\da-f]{2}/i.test(piece))
      throw new SyntaxError('"\\" needs two hex digits; write \\5c for a backslash');
    return [Buffer.from(piece.slice(0, 2), 'hex'), Buffer.from(piece.slice(2))];
  });
  const bytes = Buffer.concat([Buffer.from(start), ...pieces]);
  return isUtf8(bytes) ? bytes.toString() : bytes;
}

function unescapeText(value: string): string {
  const text = unescapeValue(value);
  if (typeof text !== 'string')
    throw new SyntaxError('bytes that are not UTF-8 can only be tested for equality');
  return text;
}
