import { groupsOf, type Pattern } from '../paths/location';

export interface RewriteRule {
  /** Unset for a redirect. The router sends no redirects, so such a rule never matches. */
  pattern?: Pattern;
  isNegated?: boolean;
  substitution?: string;
  /** The keys are the short names, in lower case. */
  flags: Map<string, string>;
  /** Whether the rule may be skipped although its pattern matches, as after a RewriteCond. */
  isOptional: boolean;
}

/** One possible run of a request through a list of rules. */
export interface Branch {
  path: string;
  /** The text that the rules change: a path on disk in a section, and the URL path elsewhere. */
  file: string;
  extraPath?: string;
  /** In a section, the folder that patterns and relative results start from. */
  folder?: string;
  /** The rules and actions that have been applied and may apply only once. */
  applied: object[];
  nextRule?: number;
  /** The flags of the rule that matched last. Unset until a rule has replaced `file`. */
  flags?: Map<string, string>;
}

/** What a substitution may refer to: an escaped character, a group, the URL path, or the file. */
export const REFERENCE = /\\(.)|\$(\d)|%\{REQUEST_URI\}|%\{(?:REQUEST|SCRIPT)_FILENAME\}/gs;
const MAX_BRANCHES = 1000;

export function checkBranchCount(count: number): void {
  if (count > MAX_BRANCHES)
    throw new RangeError(`This path is rewritten in over ${MAX_BRANCHES} ways. Look for a loop.`);
}

/** Runs the rules as mod_rewrite does, with every condition both true and false. Returns every outcome. */
export function rewrite(rules: RewriteRule[], start: Branch, ignoresCase = false): Branch[] {
  const branches = new Map([['', start]]);
  const ends: Branch[] = [];
  for (const branch of branches.values()) {
    checkBranchCount(branches.size);
    let at = branch.nextRule ?? 0;
    for (let rule = rules[at]; rule; rule = rules[at]) {
      const groups = match(rule, branch, ignoresCase);
      const after = groups && apply(rule, groups, { ...branch, nextRule: ruleAfter(rule, at) });
      if (after) branches.set(`${at} ${after.file} ${after.extraPath} ${Boolean(after.flags)}`, after);
      if (after && !rule.isOptional) break;
      at = afterChain(rules, at);
    }
    if (at >= rules.length) ends.push(branch);
  }
  return ends;
}

function match(rule: RewriteRule, branch: Branch, ignoresCase: boolean): string[] | undefined {
  const { file, extraPath = '', folder = '' } = branch;
  const whole = file + extraPath;
  const subject = whole.startsWith(folder) ? whole.slice(folder.length) : whole;
  const groups = rule.pattern && groupsOf(rule.pattern, subject, ignoresCase);
  if (!rule.isNegated) return groups;
  return groups ? undefined : [];
}

function apply(rule: RewriteRule, groups: string[], branch: Branch): Branch | undefined {
  const { substitution, flags, isOptional } = rule;
  if (substitution === undefined) return { ...branch, flags: branch.flags && flags };
  const result = substitution.replace(REFERENCE, (reference, escaped?: string, group?: string) => {
    if (group) return groups[Number(group)] ?? '';
    return escaped ?? (reference === '%{REQUEST_URI}' ? branch.path : branch.file);
  });
  const file = result.startsWith('/') || flags.has('p') ? result : (branch.folder ?? '/') + result;

  // A rule such as "(.*) $1.php" would repeat for ever, were it not for its condition or its [END].
  const isOneOff = (isOptional || flags.has('end')) && file.length > branch.file.length;
  if (isOneOff && branch.applied.includes(rule)) return undefined;
  const applied = isOneOff ? [...branch.applied, rule] : branch.applied;
  return { ...branch, file, applied, flags, extraPath: flags.has('dpi') ? '' : branch.extraPath };
}

function ruleAfter({ flags }: RewriteRule, at: number): number {
  if (['l', 'end', 'pt', 'p'].some((flag) => flags.has(flag))) return Infinity;
  return flags.has('n') ? 0 : at + 1 + (Number(flags.get('s')) || 0);
}

/** When a rule does not match, those that are chained to it are skipped too. */
function afterChain(rules: RewriteRule[], at: number): number {
  return rules[at]?.flags.has('c') ? afterChain(rules, at + 1) : at + 1;
}
