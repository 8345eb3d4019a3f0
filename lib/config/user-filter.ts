import { and, equals, escapeFilter, type Filter, parenthesize, parseFilter } from '../ldap/syntax/filter';
import { parsed } from './checks';

export const USERNAME = '{{username}}';

/** An `(attribute operator value)` whose value holds the placeholder. */
const NAME_ITEM = /\(\s*([^()=~<>:]*)([^()=]*=)([^()]*\{\{username\}\}[^()]*)\)/g;

/** Checks that the placeholder stands only where a value can, and returns the template in parentheses. */
export function checkUserFilter(source: string): string {
  if (!source.includes(USERNAME)) {
    throw new TypeError(`userFilter must contain ${USERNAME}, or every login would find the same entries`);
  }
  const [stray] = /\{\{(?!username\}\})[\w ]+\}\}/.exec(source) ?? [];
  if (stray)
    throw new TypeError(`userFilter has no placeholder but ${USERNAME}, so ${stray} is never filled in`);
  const template = parenthesize(source);
  // `*` is filled in as an escape sequence, which parses inside a value and nowhere else.
  parsed('userFilter', () => parseFilter(fillUserFilter(template, '*')));
  return template;
}

export function fillUserFilter(template: string, username: string): string {
  return template.split(USERNAME).join(escapeFilter(username));
}

export function restrict(filter: string, restrictions: string[]): string {
  return restrictions.length > 0 ? `(&${restrictions.join('')}${filter})` : filter;
}

/** Returns a function from a name to its filter. The usual `(attribute={{username}})` needs no parsing per login. */
export function compileUserFilter(template: string, restrictions: string[]): (username: string) => Filter {
  const [, attribute] = /^\(([\w-]+)=\{\{username\}\}\)$/.exec(template) ?? [];
  if (!attribute)
    return (username) => parseFilter(restrict(fillUserFilter(template, username), restrictions));
  const fixed = restrictions.map(parseFilter);
  return (username) =>
    fixed.length > 0 ? and(...fixed, equals(attribute, username)) : equals(attribute, username);
}

/** The attributes that a template compares the name with. */
export function nameAttributesOf(template: string): string[] {
  return Array.from(template.matchAll(NAME_ITEM), ([, attribute = '']) => attribute).filter(Boolean);
}

/** The values that a template looks for with this name, such as a mail address that is made of it. */
export function valuesSoughtFor(template: string, username: string): string[] {
  return Array.from(template.matchAll(NAME_ITEM), ([, , , value = '']) =>
    value.split(USERNAME).join(username),
  );
}

/** Turns a template into a filter that matches whatever the name is. */
export function withAnyName(template: string): string {
  return template.replace(NAME_ITEM, (_, attribute: string, operator: string, value: string) =>
    operator === '='
      ? `(${attribute}=${value.replaceAll(USERNAME, '*')})`
      : `(${attribute || 'objectClass'}=*)`,
  );
}
