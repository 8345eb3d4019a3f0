import type { Place } from '../problems';
import { type Directive, textOf, wrong } from '../syntax/words';
import { ALL_METHODS, type Methods } from './methods';
import { hostNames, ipTest, listOf, type Test } from './providers';
import { type Combination, combine, type Condition, condition } from './requirements';
import { choice } from './values';

/** What Order, Allow, Deny and Satisfy say in one section. Each may be limited to some methods. */
export interface HostAccess {
  place: Place;
  allow: Condition[];
  deny: Condition[];
  order: { methods: Methods; allowsByDefault: boolean }[];
  satisfy: { methods: Methods; isAny: boolean; place: Place }[];
}

type HostAccessReader = (line: Directive, access: HostAccess, methods: Methods) => unknown;

const ORDERS = { 'Deny,Allow': true, 'Allow,Deny': false, 'Mutual-failure': false };

const isAny = (line: Directive): boolean => choice(line, { Any: true, All: false });

export const HOST_ACCESS_READERS = new Map<string, HostAccessReader>([
  ['allow', (line, { allow }, methods) => allow.push(...readHosts(line, methods))],
  ['deny', (line, { deny }, methods) => deny.push(...readHosts(line, methods))],
  ['order', (line, { order }, methods) => order.push({ methods, allowsByDefault: choice(line, ORDERS) })],
  ['satisfy', (place, { satisfy }, methods) => satisfy.push({ methods, isAny: isAny(place), place })],
]);

interface ForMethod extends Pick<HostAccess, 'allow' | 'deny'> {
  allowsByDefault: boolean;
  satisfyAny: Place | undefined;
  /** A `Satisfy any` without a Deny. Every host passes, so Apache never checks a Require. */
  openedByAccident: Place | undefined;
}

export function hostAccessFor(access: HostAccess, method: string): ForMethod {
  const applies = ({ methods }: { methods: Methods }): boolean => methods(method);
  const [allow, deny] = [access.allow.filter(applies), access.deny.filter(applies)];
  const allowsByDefault = access.order.findLast(applies)?.allowsByDefault ?? true;
  const satisfy = access.satisfy.findLast(applies);
  const satisfyAny = satisfy?.isAny ? satisfy.place : undefined;
  const isAccident = allowsByDefault && deny.length === 0 && allow.every(({ test }) => test.kind !== 'all');
  return { allow, deny, allowsByDefault, satisfyAny, openedByAccident: isAccident ? satisfyAny : undefined };
}

/** Puts Order, Allow, Deny and Satisfy in terms of Require, and joins them to the Require lines. */
export function withHostAccess(method: string, rules?: Combination, access?: HostAccess): Combination {
  if (!access) return rules ?? combine('any');
  const { allow, deny, allowsByDefault, satisfyAny, openedByAccident } = hostAccessFor(access, method);
  const always = (isGranted: boolean): Condition => condition(access.place, { kind: 'all', isGranted });

  const allowed = combine('any', ...allow, always(false));
  const notDenied = deny.map((rule) => ({ ...rule, isNegated: true }));
  const byDefault = combine('all', always(!rules || !openedByAccident), ...notDenied);
  const host = allowsByDefault ? combine('any', allowed, byDefault) : combine('all', allowed, ...notDenied);
  // `always(true)` lets a request pass if every Require is limited to other methods.
  return rules ? combine(satisfyAny ? 'any' : 'all', host, combine('all', always(true), rules)) : host;
}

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
  const isAddress = /^[\d.]+$|[:/]/.test(host);
  return isAddress ? ipTest(line, [host]) : { kind: 'host', names: hostNames(line, [host]) };
}
