import { groupsOf, type Pattern } from '../paths/location';

export interface RewriteRule {
  /** A redirect has none. The router makes no redirects, so the request goes on as if the rule had not matched. */
  pattern?: Pattern;
  isNegated?: boolean;
  substitution?: string;
  /** By their short names, in lower case. */
  flags: Map<string, string>;
  /** Whether it may be passed over though it matches, as after a RewriteCond. */
  isOptional: boolean;
}

/** A request on its way through a list of rules. */
export interface Way {
  path: string;
  /** What the rules change. In a section it is a path on disk, and elsewhere the URL path. */
  file: string;
  extraPath?: string;
  /** In a section, the folder that patterns and relative results start from. */
  folder?: string;
  /** The moves that it has made and may not repeat. */
  spent: object[];
  /** The index of the next rule. */
  next?: number;
  /** The flags of the rule that matched last. Unset until a rule has replaced `file`. */
  flags?: Map<string, string>;
}

/** What a substitution may refer to: an escaped character, a group, the URL path, or the file. */
export const REFERENCE = /\\(.)|\$(\d)|%\{REQUEST_URI\}|%\{(?:REQUEST|SCRIPT)_FILENAME\}/gs;
const MAX_WAYS = 1000;

export function checkWayCount(count: number): void {
  if (count > MAX_WAYS)
    throw new RangeError(`This path is rewritten in over ${MAX_WAYS} ways. Look for a loop.`);
}

/** Runs the rules as mod_rewrite does, with every condition both true and false. Returns each way's end. */
export function rewrite(rules: RewriteRule[], start: Way, ignoresCase = false): Way[] {
  const ways = new Map([['', start]]);
  const ends: Way[] = [];
  for (const way of ways.values()) {
    checkWayCount(ways.size);
    let at = way.next ?? 0;
    for (let rule; (rule = rules[at]); at = afterChain(rules, at)) {
      const groups = match(rule, way, ignoresCase);
      const after = groups && apply(rule, groups, { ...way, next: ruleAfter(rule, at) });
      if (after) ways.set(`${at} ${after.file} ${after.extraPath} ${Boolean(after.flags)}`, after);
      if (after && !rule.isOptional) break;
    }
    if (at >= rules.length) ends.push(way);
  }
  return ends;
}

function match({ pattern, isNegated }: RewriteRule, way: Way, ignoresCase: boolean): string[] | undefined {
  const { file, extraPath = '', folder = '' } = way;
  const whole = file + extraPath;
  const subject = whole.startsWith(folder) ? whole.slice(folder.length) : whole;
  const groups = pattern && groupsOf(pattern, subject, ignoresCase);
  if (!isNegated) return groups;
  return groups ? undefined : [];
}

function apply(rule: RewriteRule, groups: string[], way: Way): Way | undefined {
  const { substitution, flags, isOptional } = rule;
  if (substitution === undefined) return { ...way, flags: way.flags && flags };
  const result = substitution.replace(REFERENCE, (reference, escaped?: string, group?: string) => {
    if (group) return groups[Number(group)] ?? '';
    return escaped ?? (reference === '%{REQUEST_URI}' ? way.path : way.file);
  });
  const file = result.startsWith('/') || flags.has('p') ? result : (way.folder ?? '/') + result;

  // A rule such as "(.*) $1.php" would repeat for ever, were it not for its condition or its [END].
  const isOneOff = (isOptional || flags.has('end')) && file.length > way.file.length;
  if (isOneOff && way.spent.includes(rule)) return undefined;
  const spent = isOneOff ? [...way.spent, rule] : way.spent;
  return { ...way, file, spent, flags, extraPath: flags.has('dpi') ? '' : way.extraPath };
}

function ruleAfter({ flags }: RewriteRule, at: number): number {
  if (['l', 'end', 'pt', 'p'].some((flag) => flags.has(flag))) return Infinity;
  return flags.has('n') ? 0 : at + 1 + (Number(flags.get('s')) || 0);
}

/** When a rule does not match, those that are chained to it are skipped too. */
function afterChain(rules: RewriteRule[], at: number): number {
  return rules[at]?.flags.has('c') ? afterChain(rules, at + 1) : at + 1;
}
