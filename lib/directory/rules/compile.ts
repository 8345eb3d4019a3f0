import { attributeName, dn, invalid, isRecord, isText, listOf, parsed, text } from '../../config/checks';
import type { DirectorySettings } from '../../config/directory-settings';
import { LdapError, printable } from '../../common/errors';
import { parseFilter } from '../../ldap/syntax/filter';
import { andThen, isPending, type MaybeAsync } from '../../common/maybe-async';
import { isPasswordAttribute } from '../../dialects/attributes';
import { isGroupName } from '../groups/names';
import type { Subject } from '../subject';
import type { Rule } from './rule';
import { hasAttribute, hasDN, hasName, inGroup, inGroupNamed, matchesFilter, type Test } from './tests';

/** A compiled rule, or a part of one. It throws if the directory cannot answer. */
export interface Judge {
  (subject: Subject): MaybeAsync<boolean>;
  /** The source rule. Only the outermost judge has it. */
  rule?: Rule;
}

/** The outermost judge. */
export interface CompiledRule extends Judge {
  rule: Rule;
  /** The groups that the rule names, each by its DN or its name. */
  groups: { group: string; isNegated: boolean }[];
}

const MAX_NESTING = 32;
/** The attribute of each item in a filter that tests more than presence. */
const VALUE_TEST = /(?:^|\()\s*([\w.;-]+)(?=[:~<>]|=(?!\*\s*(?:\)|$)))/g;
const SHAPES =
  "'valid-user' or an object with exactly one of user, group, dn, attribute, filter, all, any and not";
const CAUSES =
  "it or the user's entry is misspelt, missing or hidden from bindDN, or groups.attributes does not fit the group.";

/** Where in a rule a test stands. */
export interface Position {
  /** Such as `rule.all[1]`, for messages. */
  name: string;
  /** Under an odd number of `not`s, where a "no" grants. */
  isNegated: boolean;
}

/** Makes the tests that name an entry. With several domains, each name is tested in its own domain. */
export type NameTests = Record<'user' | 'group' | 'dn', (value: string, position: Position) => Test>;

interface Place extends Position {
  depth: number;
  tests: NameTests;
  groups: CompiledRule['groups'];
}

/** Throws a TypeError that names the faulty part of the rule. */
export function compileRule(rule: unknown, settings: DirectorySettings): CompiledRule {
  return compileWith(rule, nameTestsIn(settings));
}

export function compileWith(rule: unknown, tests: NameTests): CompiledRule {
  const groups: CompiledRule['groups'] = [];
  const judge = compile(rule, { name: 'rule', depth: 0, isNegated: false, tests, groups });
  return Object.assign(judge, { rule: rule as Rule, groups });
}

/** The tests for the users of one directory. */
export function nameTestsIn({ groups: { baseDN } }: DirectorySettings): NameTests {
  return {
    user: (user, { isNegated }) => hasName(user, isNegated),
    dn: hasDN,
    group(group, { name, isNegated }) {
      if (!isGroupName(group)) return inGroup(group, isNegated);
      if (baseDN !== undefined) return inGroupNamed(group, baseDN, isNegated);
      throw new TypeError(
        `${name} must be a DN such as "cn=admins,ou=groups,dc=example,dc=com". ` +
          'To write only the name of a group, set groups.baseDN to the folder that holds the groups.',
      );
    },
  };
}

function compile(rule: unknown, place: Place): Judge {
  if (rule === 'valid-user') return () => true;
  const [first, second] = isRecord(rule) ? Object.entries(rule) : [];
  if (!first || second) throw invalid(place.name, SHAPES, rule);
  if (place.depth > MAX_NESTING) throw new TypeError(`A rule may be nested at most ${MAX_NESTING} deep`);

  const [kind, value] = first;
  const { isNegated, tests } = place;
  const name = `${place.name}.${kind}`;
  const depth = place.depth + 1;
  const judge = (test: Test, about: string): Judge => toJudge(test, about, isNegated);
  const parts = (): Judge[] => {
    if (!Array.isArray(value)) throw invalid(name, 'a list of rules', value);
    return listOf((part, partName) => compile(part, { ...place, name: partName, depth }))(value, name);
  };

  switch (kind) {
    case 'user': {
      const users = listOf(text)(value, name);
      return any(users.map((user) => judge(tests.user(user, { name, isNegated }), `the user "${user}"`)));
    }
    case 'group': {
      const judgeGroup = (group: unknown, itemName: string): Judge =>
        judge(groupTest(group, itemName, place), `the group "${String(group)}"`);
      return any(listOf(judgeGroup)(value, name));
    }
    case 'dn': {
      const dns = listOf(dn)(value, name);
      return any(dns.map((entry) => judge(tests.dn(entry, { name, isNegated }), `the entry "${entry}"`)));
    }
    case 'attribute': {
      const pairs = pairsOf(value, name);
      return any(
        pairs.map(([type, wanted]) => judge(hasAttribute(type, wanted, isNegated), `${type}=${wanted}`)),
      );
    }
    case 'filter': {
      const source = text(value, name);
      const filter = parsed(name, () => parseFilter(source));
      for (const [, type = ''] of source.matchAll(VALUE_TEST)) refusePassword(type, `${type} in ${name}`);
      return judge(matchesFilter(source, filter, isNegated), `the filter ${source}`);
    }
    case 'all':
      return all(parts());
    case 'any':
      return any(parts());
    case 'not': {
      const inner = compile(value, { ...place, name, depth, isNegated: !isNegated });
      return (subject) => andThen(inner(subject), (isMet) => !isMet);
    }
    default:
      throw new TypeError(`${name} is unknown: a rule is ${SHAPES}`);
  }
}

function groupTest(given: unknown, name: string, { tests, groups, isNegated }: Place): Test {
  const isName = isText(given) && isGroupName(given) && given.trim() !== '';
  const group = isName ? given : dn(given, name);
  groups.push({ group, isNegated });
  return tests.group(group, { name, isNegated });
}

/** A rule's values appear in the cache, the trace and the status page. */
function refusePassword(attribute: string, name: string): void {
  if (isPasswordAttribute(attribute))
    throw new TypeError(`${name} is a password attribute, whose value rules cannot test`);
}

function pairsOf(value: unknown, name: string): [string, string][] {
  if (!isRecord(value) || Object.keys(value).length === 0)
    throw invalid(name, 'an object of names and values', value);
  return Object.entries(value).flatMap(([type, values]) => {
    refusePassword(attributeName(type, `Each key of ${name}`), `${name}.${type}`);
    return listOf(text)(values, `${name}.${type}`).map((wanted): [string, string] => [type, wanted]);
  });
}

/** A test that the directory cannot evaluate is not met. Under `not` it throws, or a typo would let everyone in. */
function toJudge(test: Test, about: string, isNegated: boolean): Judge {
  return (subject) =>
    andThen(test(subject), (verdict) => {
      if (verdict !== null) return verdict;
      const problem = `The directory cannot test ${printable(about)}: ${CAUSES}`;
      if (isNegated)
        throw new LdapError('DIRECTORY_ERROR', `${problem} A "not" rule does not grant on that.`);
      subject.sources.server.trace?.(problem);
      return false;
    });
}

function all(judges: Judge[]): Judge {
  return (subject) =>
    judges.reduce<MaybeAsync<boolean>>(
      (soFar, next) => andThen(soFar, (isMet) => isMet && next(subject)),
      true,
    );
}

/** One part that is met is enough, whatever went wrong with another. If none is met, the first error is thrown. */
function any(judges: Judge[]): Judge {
  const [only, second] = judges;
  if (only && !second) return only;

  const from = (start: number, subject: Subject, errors: unknown[]): MaybeAsync<boolean> => {
    for (let index = start; index < judges.length; index++) {
      try {
        const result = judges[index]?.(subject) ?? false;
        if (result === true) return true;
        if (!isPending(result)) continue;
        return result.then(
          (isMet) => isMet || from(index + 1, subject, errors),
          (error: unknown) => from(index + 1, subject, [...errors, error]),
        );
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
    return false;
  };
  return (subject) => from(0, subject, []);
}
