import type { Directive } from '../syntax/parse';
import { textOf, wrong } from '../syntax/words';

const NEWEST_2_4 = [2, 4, Infinity];

/** Decides an `<IfVersion>`. */
export function versionHolds(section: Directive): boolean {
  const [, not, operator = '', version] =
    /^(!?)(==?|[<>]=?)?\s*"?(\d+(?:\.\d+){0,2})"?$/.exec(textOf(section)) ?? [];
  if (!version) throw wrong(section, 'is supported only with a comparison, such as ">= 2.4".');
  const wanted = version.split('.').map(Number);
  const difference = NEWEST_2_4.map((part, index) => part - (wanted[index] ?? 0)).find(Boolean) ?? 0;
  return operator.startsWith(difference > 0 ? '>' : '<') !== Boolean(not);
}
