import { adviceOn } from '../directives/unsupported';
import { pattern } from '../paths/location';
import { blame } from '../problems';
import { fromPcre } from '../syntax/patterns';
import { type Directive, wrong } from '../syntax/words';
import { REFERENCE, type RewriteRule } from './rewrite';
import type { Change } from './unfollowed';

export const REMEDY =
  'A rule may apply there. Guard the paths that Express receives with a <Location>, and remove the line.';

const SHORT_FLAGS: Partial<Record<string, string>> = {
  chain: 'c',
  discardpath: 'dpi',
  env: 'e',
  last: 'l',
  next: 'n',
  nocase: 'nc',
  noescape: 'ne',
  nosubreq: 'ns',
  passthrough: 'pt',
  proxy: 'p',
  redirect: 'r',
  skip: 's',
};
/** mod_rewrite splits its arguments itself, and leaves backslashes alone. */
const ARGUMENT = /"([^"]*)"|'([^']*)'|((?:\\\s|\S)+)/g;
const ORIGIN = /^[a-z]+:\/\/(?:[\w.:-]|%\d|%\{(?:HTTP_HOST|SERVER_\w+)\})*/i;

export function partsOf({ text }: Directive): { source: string; target: string; flags: Map<string, string> } {
  const words = Array.from(text.matchAll(ARGUMENT), ([, double, single, bare]) => double ?? single ?? bare);
  const [source = '', target = '-', list = ''] = words;
  const flags = new Map<string, string>();
  for (const flag of list.toLowerCase().match(/[^[\],]+/g) ?? []) {
    const [name = '', value = ''] = flag.trim().split('=');
    flags.set(SHORT_FLAGS[name] ?? name, value);
  }
  return { source, target, flags };
}

/** Outside a section a rule changes only the file, unless [PT] passes its result on as a URL. */
export function changeOf(line: Directive, isInSection: boolean, isBeforePassThrough: boolean): Change {
  const { target, flags } = partsOf(line);
  if (flags.has('p')) return target.includes('://') ? 'backend' : 'url';
  if (target === '-' || flags.has('r')) return 'nothing';
  return isInSection || flags.has('pt') || (isBeforePassThrough && !flags.has('l')) ? 'url' : 'file';
}

export function checkSubstitution(line: Directive, { substitution = '' }: RewriteRule): void {
  const variable = /[$%]\{[^:}]*.|%\d/.exec(substitution.replace(REFERENCE, ''))?.[0];
  if (variable)
    throw wrong(line, `leads to a path that depends on ${variable.replace(':', ':…}')}. ${REMEDY}`);
}

/** Throws if the router cannot run the rule. */
export function readRewriteRule(line: Directive, hasCondition: boolean, root: string): RewriteRule {
  const { source, target, flags } = partsOf(line);
  const isProxy = flags.has('p');
  if (flags.has('r') && !isProxy) return { flags, isOptional: true };
  if (line.flaw) throw wrong(line, line.flaw);
  if (isProxy && !target.includes('://'))
    throw wrong(line, `proxies to a host that it does not name. ${REMEDY}`);

  // For a whole URL, Apache redirects the client unless the host is its own.
  const path = isProxy ? target : target.replace(ORIGIN, '');
  const substitution = path.replace(/\?.*/s, '').replaceAll('%{DOCUMENT_ROOT}', () => root);
  const expression = blame(line, line.name, () => fromPcre(source.replace(/^!/, '')));
  return {
    pattern: pattern(flags.has('nc') ? new RegExp(expression, 'is') : expression),
    isNegated: source.startsWith('!'),
    substitution: target === '-' ? undefined : substitution,
    flags,
    isOptional: hasCondition || path !== target || flags.has('ns') || line.undecided !== undefined,
  };
}

/** Drops each RewriteCond about the client whose rule only sets variables that no other rule reads. */
export function withoutUnusedConditions(directives: Directive[]): Directive[] {
  return directives
    .filter((line) => line.key !== 'rewritecond' || !adviceOn(line) || !decidesNothing(line, directives))
    .map((line) => ({ ...line, children: withoutUnusedConditions(line.children) }));
}

function decidesNothing(condition: Directive, siblings: Directive[]): boolean {
  const lines = rewritingIn(siblings);
  const [rule, next] = lines.slice(lines.indexOf(condition)).filter(({ key }) => key === 'rewriterule');
  if (!rule) return false;
  const { target, flags } = partsOf(rule);
  const harmless = ['e', 'nc', 'ns', 'ne', ...(next ? [] : ['l', 'end', 'pt'])];
  const isHarmless = [...flags.keys()].every((flag) => harmless.includes(flag));
  if (target !== '-' || !flags.has('e') || !isHarmless) return false;

  const names = Array.from(rule.text.matchAll(/[[,]e(?:nv)?=!?(\w+)/gi), ([, name]) => name);
  const use = new RegExp(`(?:env:|(?:env|\\bv)\\(\\W*)(?:redirect_)?(?:${names.join('|')})\\b`, 'i');
  return !lines.some(({ text }) => use.test(text));
}

function rewritingIn(directives: Directive[]): Directive[] {
  return directives.flatMap((line) => (line.key.startsWith('rewrite') ? line : rewritingIn(line.children)));
}
