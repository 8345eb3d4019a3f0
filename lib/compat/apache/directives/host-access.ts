import type { Place } from '../problems';
import type { Directive } from '../syntax/parse';
import { textOf, wrong } from '../syntax/words';
import { ALL_METHODS, type Methods } from './methods';
import { looksLikeAddress } from './networks';
import { hostNames, ipTest, listOf, type Test } from './providers';
import { type Condition, condition } from './requirements';
import { choice } from './values';

/** What Order, Allow, Deny and Satisfy say in one Location. Each may be limited to some methods. */
export interface HostAccess {
  place: Place;
  allow: Condition[];
  deny: Condition[];
  order: { methods: Methods; allowsByDefault: boolean }[];
  satisfy: { methods: Methods; isAny: boolean; place: Place }[];
}

type HostAccessReader = (line: Directive, access: HostAccess, methods: Methods) => unknown;

const ORDERS = { 'Deny,Allow': true, 'Allow,Deny': false, 'Mutual-failure': false };

export const HOST_ACCESS_READERS = new Map<string, HostAccessReader>([
  ['allow', (line, { allow }, methods) => allow.push(...readHosts(line, methods))],
  ['deny', (line, { deny }, methods) => deny.push(...readHosts(line, methods))],
  ['order', (line, { order }, methods) => order.push({ methods, allowsByDefault: choice(line, ORDERS) })],
  [
    'satisfy',
    (line, { satisfy }, methods) =>
      satisfy.push({ methods, isAny: choice(line, { Any: true, All: false }), place: line }),
  ],
]);

/** The rules for one method. */
export function hostAccessFor(
  access: HostAccess,
  method: string,
): { allow: Condition[]; deny: Condition[]; allowsByDefault: boolean; satisfyAny?: Place } {
  const applying = <T extends { methods: Methods }>(all: T[]): T[] =>
    all.filter(({ methods }) => methods(method));
  const satisfy = applying(access.satisfy).at(-1);
  return {
    allow: applying(access.allow),
    deny: applying(access.deny),
    allowsByDefault: applying(access.order).at(-1)?.allowsByDefault ?? true,
    satisfyAny: satisfy?.isAny ? satisfy.place : undefined,
  };
}

/** Whether every client passes. */
export function admitsAll({ allow, deny, order }: HostAccess): boolean {
  const allowsAll = allow.some(({ test, methods }) => test.kind === 'all' && methods === ALL_METHODS);
  const allowWins = order.every(({ allowsByDefault }) => allowsByDefault);
  return deny.length === 0 ? allowsAll || allowWins : allowsAll && allowWins;
}

function readHosts(line: Directive, methods: Methods): Condition[] {
  const [from, ...hosts] = listOf(line, textOf(line));
  if (from?.toLowerCase() !== 'from' || hosts.length === 0)
    throw wrong(line, 'takes "from" and then all, addresses or host names.');
  return hosts.map((host) => condition(line, hostTest(line, host), methods));
}

function hostTest(line: Directive, host: string): Test {
  if (host.toLowerCase() === 'all') return { kind: 'all', isGranted: true };
  if (/^env=/i.test(host))
    throw wrong(line, 'from env= is not supported. Make this check in your own middleware.');
  return looksLikeAddress(host) ? ipTest(line, [host]) : { kind: 'host', names: hostNames(line, [host]) };
}
