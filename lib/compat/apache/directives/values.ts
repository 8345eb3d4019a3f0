import type { ApacheRouterOptions } from '../options';
import type { Problems, Warn } from '../problems';
import { argumentsOf, type Directive, wrong } from '../syntax/words';

export interface Context {
  options: ApacheRouterOptions;
  warn: Warn;
  problems: Problems;
  /** Makes a path absolute, from the server root. */
  resolve: (path: string) => string;
}

export type Reader<Settings> = (directive: Directive, settings: Settings, context: Context) => unknown;

/** The keys are directive names in lower case. */
export type Readers<Settings> = ReadonlyMap<string, Reader<Settings>>;

const MAX_NUMBER = 2 ** 31 - 1;
const MS_PER_UNIT: Partial<Record<string, number>> = { ms: 1, s: 1e3, mi: 60e3, min: 60e3, h: 3600e3 };

export function readers<Settings>(byName: Record<string, Reader<Settings>>): Readers<Settings> {
  return new Map(Object.entries(byName).map(([name, reader]) => [name.toLowerCase(), reader]));
}

export function word(directive: Directive, expected = 'one value'): string {
  return argumentsOf(directive, expected)[0];
}

/** Looks up `given`, or else the directive's only argument, in any letter case. */
export function choice<const T>(directive: Directive, choices: Record<string, T>, given?: string): T {
  const expected = new Intl.ListFormat('en', { type: 'disjunction' }).format(Object.keys(choices));
  const wanted = (given ?? word(directive, expected)).toLowerCase();
  const found = Object.entries(choices).find(([name]) => name.toLowerCase() === wanted);
  if (!found) throw wrong(directive, `takes ${expected}.`);
  return found[1];
}

export function flag(directive: Directive): boolean {
  return choice(directive, { On: true, Off: false });
}

export function count(directive: Directive, min = 0, max = MAX_NUMBER): number {
  const expected = `a whole number from ${min} to ${max}`;
  const digits = word(directive, expected);
  const value = /^\d+$/.test(digits) ? Number(digits) : NaN;
  if (value >= min && value <= max) return value;
  throw wrong(directive, `takes ${expected}.`);
}

/** Reads a time, in milliseconds. With `mayBeNegative`, any negative time gives -1. */
export function duration(directive: Directive, { mayBeNegative = false, max = MAX_NUMBER } = {}): number {
  const expected = `whole seconds, or a number with ms, s, min or h, up to ${Math.floor(max / 1000)} seconds`;
  const [, sign, digits, unit = 's'] = /^(-?)(\d+)([a-z]+)?$/i.exec(word(directive, expected)) ?? [];
  const ms = Number(digits) * (MS_PER_UNIT[unit.toLowerCase()] ?? NaN);
  if (sign && mayBeNegative && ms > 0) return -1;
  if (!sign && ms <= max) return ms;
  throw wrong(directive, `takes ${expected}.`);
}

export function tlsMode(directive: Directive, given?: string): 'none' | 'ssl' | 'starttls' {
  return choice(directive, { NONE: 'none', SSL: 'ssl', TLS: 'starttls', STARTTLS: 'starttls' }, given);
}
