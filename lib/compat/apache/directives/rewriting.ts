import type { Directive } from '../syntax/parse';
import { adviceOn } from './unsupported';

const SHORT_FLAGS = new Map([
  ['env', 'e'],
  ['last', 'l'],
  ['end', 'l'],
  ['nocase', 'nc'],
  ['nosubreq', 'ns'],
  ['noescape', 'ne'],
  ['passthrough', 'pt'],
  ['proxy', 'p'],
  ['redirect', 'r'],
]);
const WITHOUT_EFFECT = new Set(['e', 'nc', 'ns', 'ne']);
/** These end the rewriting, which matters only to a later rule. */
const STOPPING = new Set(['l', 'pt']);

/** The short, lower-case names of a RewriteRule's flags. */
export function flagsOf({ text }: Directive): Set<string> {
  const flags = /\s"?\[([^\s[\]]*)\]"?$/.exec(text)?.[1]?.toLowerCase().split(',') ?? [];
  return new Set(flags.map((flag) => flag.replace(/=.*/s, '')).map((name) => SHORT_FLAGS.get(name) ?? name));
}

export function isRedirect(rule: Directive): boolean {
  const flags = flagsOf(rule);
  return flags.has('r') || (!flags.has('p') && /\s"?https?:\/\//i.test(rule.text));
}

/** Leaves out each RewriteCond on the client whose rule only sets variables that no other rewriting reads. */
export function withoutIdleConditions(directives: Directive[]): Directive[] {
  return directives.filter((directive, at) => {
    if (directive.key !== 'rewritecond' || !adviceOn(directive)) return true;
    const [rule, next] = rewriting(directives.slice(at)).filter((line) => line.key === 'rewriterule');
    return !rule || !onlySetsVariables(rule, next === undefined) || isRead(rule, rewriting(directives));
  });
}

function rewriting(directives: Directive[]): Directive[] {
  return directives.flatMap((line) => (line.key.startsWith('rewrite') ? line : rewriting(line.children)));
}

function onlySetsVariables(rule: Directive, isLast: boolean): boolean {
  const flags = flagsOf(rule);
  const isIdle = (flag: string): boolean => WITHOUT_EFFECT.has(flag) || (isLast && STOPPING.has(flag));
  return /\s["']?-["']?\s+\S+$/.test(rule.text) && flags.has('e') && [...flags].every(isIdle);
}

function isRead(rule: Directive, lines: Directive[]): boolean {
  return Array.from(rule.text.matchAll(/[[,]e(?:nv)?=!?(\w+)/gi)).some(([, name = '']) => {
    const use = new RegExp(`(?:env:|(?:env|\\bv)\\(\\W*)(?:redirect_)?${name}\\b`, 'i');
    return lines.some(({ text }) => use.test(text));
  });
}
