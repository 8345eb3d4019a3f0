import type { Rule } from '../../../index';
import { type Directive, withoutComment, wordsOf, wrong } from '../syntax/words';
import type { AuthLdapSettings } from './auth-ldap';
import { type Methods, oneOfMethods } from './methods';
import type { RouteSettings } from './mod-ldap';
import { type Network, parseNetwork } from './networks';
import { choice } from './values';

/** The LDAP settings of a provider alias. The section that uses it supplies any that are unset. */
export interface Provider {
  ldap?: AuthLdapSettings;
  route?: RouteSettings;
}

export type ClientTest =
  { kind: 'ip'; networks: Network[] } | { kind: 'host' | 'forward-dns'; names: string[] } | { kind: 'local' };

export type UserTest =
  | { kind: 'valid-user' }
  | { kind: 'user'; names: string[] }
  | { kind: 'ldap'; rule: Exclude<Rule, string>; alias?: Provider };

export type Test =
  ClientTest | UserTest | { kind: 'all'; isGranted: boolean } | { kind: 'method'; methods: Methods };

type TestReader = (line: Directive, text: string) => Test;

const PAIR = /([^\s="']+)\s*=\s*("(?:\\.|[^"\\])*"|'[^']*'|\S+)|"([^"=]+)=([^"]*)"|(#.*)|\S+/gs;

const PROVIDERS = new Map<string, TestReader>([
  ['all', (line, text) => ({ kind: 'all', isGranted: isGranted(line, text) })],
  ['method', (line, text) => ({ kind: 'method', methods: oneOfMethods(line, listOf(line, text)) })],
  ['local', (line, text) => alone(line, text, { kind: 'local' })],
  ['ip', (line, text) => ipTest(line, listOf(line, text))],
  ['host', (line, text) => ({ kind: 'host', names: hostNames(line, listOf(line, text)) })],
  ['forward-dns', (line, text) => ({ kind: 'forward-dns', names: hostNames(line, listOf(line, text)) })],
  ['valid-user', (line, text) => alone(line, text, { kind: 'valid-user' })],
  ['user', (line, text) => ({ kind: 'user', names: listOf(line, text) })],
  ['ldap-user', (line, text) => ({ kind: 'ldap', rule: { user: userNames(line, text) } })],
  ['ldap-group', (line, text) => ({ kind: 'ldap', rule: { group: oneValue(line, text) } })],
  ['ldap-dn', (line, text) => ({ kind: 'ldap', rule: { dn: oneValue(line, text) } })],
  ['ldap-filter', (line, text) => ({ kind: 'ldap', rule: { filter: oneValue(line, text) } })],
  ['ldap-attribute', (line, text) => ({ kind: 'ldap', rule: { any: attributeRules(line, text) } })],
]);

/** Reads what follows `Require` or `Require not`. */
export function readTest(line: Directive, name: string, text: string): Test {
  const provider = PROVIDERS.get(name.toLowerCase());
  if (!provider) {
    const known = [...PROVIDERS.keys()].join(', ');
    throw wrong(line, `"${name}" is not supported. Use ${known}; or make this check in your own middleware.`);
  }
  if (/%\{|\$\d/.test(text))
    throw wrong(line, 'has an expression. Write the value out, or check it with ldap.require on the route.');
  return provider(line, text);
}

export function isUserTest(test: Test): test is UserTest {
  return test.kind === 'valid-user' || test.kind === 'user' || test.kind === 'ldap';
}

export function listOf(line: Directive, text: string): string[] {
  const words = wordsOf(line, withoutComment(text));
  if (words.length === 0 || words.includes('')) throw wrong(line, 'lacks a value.');
  return words;
}

export function ipTest(line: Directive, words: string[]): Test {
  const networks = words.map((text) => {
    const network = parseNetwork(text);
    if (network) return network;
    throw wrong(line, `cannot read "${text}". Write 10.1.2.3, 10.1, 10.1.0.0/16 or 2001:db8::/32.`);
  });
  return { kind: 'ip', networks };
}

export function hostNames(line: Directive, words: string[]): string[] {
  const invalid = words.find((name) => !/^[\w.-]+$/.test(name));
  if (invalid)
    throw wrong(line, `cannot read "${invalid}". Write host.example.com, or .example.com for all.`);
  return words.map((name) => name.toLowerCase().replace(/\.$/, ''));
}

function isGranted(line: Directive, text: string): boolean {
  return choice(line, { 'all granted': true, 'all denied': false }, `all ${listOf(line, text).join(' ')}`);
}

function alone(line: Directive, text: string, test: Test): Test {
  if (withoutComment(text) === '') return test;
  throw wrong(line, `${test.kind} takes nothing more. Give each requirement a line of its own.`);
}

/** Apache tries the whole text as one name, and then each word. */
function userNames(line: Directive, text: string): string[] {
  const words = listOf(line, text);
  return words.length > 1 && !/["']/.test(text) ? [words.join(' '), ...words] : words;
}

/** Reads a DN or a filter, which may hold spaces. A "#" begins a comment unless "=" or ")" follows it. */
function oneValue(line: Directive, text: string): string {
  if (!/^["']/.test(text)) return text.replace(/\s+#[^=)]*$/, '').replaceAll('\\\\', '\\');
  const [value, extra] = listOf(line, text);
  if (value === undefined || extra !== undefined)
    throw wrong(line, 'takes one value. Give each its own line.');
  return value;
}

function attributeRules(line: Directive, text: string): Rule[] {
  return Array.from(text.matchAll(PAIR)).flatMap(([, name, value = '', quotedName, quotedValue, comment]) => {
    if (comment) return [];
    if (name) return { attribute: { [name]: wordsOf(line, value) } };
    if (quotedName && quotedValue) return { attribute: { [quotedName]: quotedValue } };
    throw wrong(line, 'ldap-attribute takes name=value pairs. Quote a value that has spaces.');
  });
}
