import type { Combination, Condition, Requirement } from '../directives/requirements';

/** Apache's four answers. Only `granted` lets a request in, and negation never yields it. */
export type Verdict = 'granted' | 'denied' | 'neutral' | 'needs-login';

/**
 * Whether a condition holds, or `undefined` if only a login could tell.
 * `noGrants` says that it lies under an odd number of negations, where a "no" helps the client.
 */
export type Ask = (condition: Condition, noGrants: boolean) => Promise<boolean | undefined>;

/** In a combination, the first of these that any part has is the verdict. */
const PRECEDENCE = {
  all: ['denied', 'needs-login', 'granted'],
  any: ['granted', 'needs-login', 'denied'],
} as const;

/** Judges as mod_authz_core does. Rejects if the verdict hangs on a question that could not be answered. */
export function judge(requirement: Requirement, method: string, ask: Ask): Promise<Verdict> {
  const applies = (part: Requirement): boolean =>
    'test' in part ? part.methods(method) : part.parts.some(applies);

  async function verdictOf(part: Requirement, parent: 'all' | 'any', isUnderNot: boolean): Promise<Verdict> {
    if (!applies(part)) return parent === 'all' ? 'granted' : 'neutral';
    const noGrants = isUnderNot !== part.isNegated;
    const verdict = 'test' in part ? toVerdict(await ask(part, noGrants)) : await combined(part, noGrants);
    if (!part.isNegated) return verdict;
    return verdict === 'granted' ? 'denied' : 'neutral';
  }

  async function combined({ operator, parts }: Combination, isUnderNot: boolean): Promise<Verdict> {
    const [decisive] = PRECEDENCE[operator];
    const verdicts = new Set<Verdict>();
    const faults: unknown[] = [];
    for (const part of parts) {
      try {
        verdicts.add(await verdictOf(part, operator, isUnderNot));
      } catch (fault) {
        faults.push(fault);
      }
      if (verdicts.has(decisive)) return decisive;
    }
    // A login may yet make the fault irrelevant. Under a negation, though, `needs-login` would pass as neutral.
    const mayWait = operator === 'any' && !isUnderNot && verdicts.has('needs-login');
    if (faults.length > 0 && !mayWait) throw faults[0];
    return PRECEDENCE[operator].find((verdict) => verdicts.has(verdict)) ?? 'neutral';
  }

  return verdictOf(requirement, 'all', false);
}

function toVerdict(holds: boolean | undefined): Verdict {
  if (holds === undefined) return 'needs-login';
  return holds ? 'granted' : 'denied';
}
