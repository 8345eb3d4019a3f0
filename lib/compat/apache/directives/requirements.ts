import type { Place } from '../problems';
import { type Directive, textOf, withoutComment, wrong } from '../syntax/words';
import { ALL_METHODS, type Methods } from './methods';
import { readTest, type Test } from './providers';

/** One `Require` line. */
export interface Condition {
  place: Place;
  test: Test;
  isNegated: boolean;
  methods: Methods;
}

/** `<RequireAll>`, `<RequireAny>` or, as a negated `any`, `<RequireNone>`. */
export interface Combination {
  operator: 'all' | 'any';
  parts: Requirement[];
  isNegated: boolean;
}

export type Requirement = Condition | Combination;

export const COMBINATIONS = new Map<string, Omit<Combination, 'parts'>>([
  ['<requireall>', { operator: 'all', isNegated: false }],
  ['<requireany>', { operator: 'any', isNegated: false }],
  ['<requirenone>', { operator: 'any', isNegated: true }],
]);

export function combine(operator: Combination['operator'], ...parts: Requirement[]): Combination {
  return { operator, parts, isNegated: false };
}

export function condition(place: Place, test: Test, methods = ALL_METHODS): Condition {
  return { place, test, isNegated: false, methods };
}

export function conditionsOf(requirement: Requirement | undefined): Condition[] {
  if (!requirement) return [];
  return 'test' in requirement ? [requirement] : requirement.parts.flatMap(conditionsOf);
}

/** Whether every request meets the requirement. */
export function onlyGrants(requirement: Requirement): boolean {
  if (requirement.isNegated) return false;
  if ('test' in requirement) return requirement.test.kind === 'all' && requirement.test.isGranted;
  const { operator, parts } = requirement;
  const alwaysGrants = (part: Requirement): boolean =>
    'test' in part && part.methods === ALL_METHODS && onlyGrants(part);
  return parts.every(onlyGrants) || (operator === 'any' && parts.some(alwaysGrants));
}

export function readRequire(line: Directive, methods: Methods, aliases: Map<string, Test>): Condition {
  const [, not, name = '', text = ''] = /^(not\s+)?(\S*)\s*(.*)$/is.exec(textOf(line)) ?? [];
  const test =
    (withoutComment(text) === '' ? aliases.get(name) : undefined) ??
    readTest(line, name.replace(/^(["'])(.*)\1$/, '$2'), text);
  return { place: line, test, isNegated: not !== undefined, methods };
}

export function addRequirement(parent: Combination, line: Directive, requirement: Requirement): void {
  if (requirement.isNegated && parent.operator === 'any')
    throw wrong(line, 'is negative, so it cannot grant. Put it in a <RequireAll>, beside a rule that does.');
  if ('parts' in requirement) {
    if (line.text !== '') throw wrong(line, 'takes no arguments.');
    if (requirement.parts.every((part) => part.isNegated))
      throw wrong(line, 'needs a Require that is not negative, such as "Require valid-user".');
  }
  parent.parts.push(requirement);
}
