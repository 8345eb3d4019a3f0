import { andThen, isPending, type MaybeAsync, orElse } from '../../../common/maybe-async';
import type { Combination, Condition, Requirement } from '../directives/requirements';
import type { RequestState } from './login';

/** The four results of mod_authz_core. Only `granted` admits a request, and a negation never yields it. */
type Verdict = 'granted' | 'denied' | 'neutral' | 'needs-login';

/** Whether a condition holds for a request, or `undefined` if only a login could tell. */
export type Question = (state: RequestState) => MaybeAsync<boolean | undefined>;

/** `isUnderNot` says that the condition lies under an odd number of negations, where a "no" helps the client. */
export type ToQuestion = (condition: Condition, isUnderNot: boolean) => Question;

/** Throws or rejects if the verdict depends on a question that could not be answered. */
export type Judge = (state: RequestState) => MaybeAsync<Verdict>;

/** In a combination, the first of these that any part has is the verdict. */
const PRECEDENCE = {
  all: ['denied', 'needs-login', 'granted'],
  any: ['granted', 'needs-login', 'denied'],
} as const;

/** Makes the judge for one method. It judges as mod_authz_core does, and waits only for answers that are not cached. */
export function compileJudge(requirement: Requirement, method: string, toQuestion: ToQuestion): Judge {
  const applies = (part: Requirement): boolean =>
    'test' in part ? part.methods(method) : part.parts.some(applies);

  function compile(part: Requirement, parent: Combination['operator'], isParentUnderNot: boolean): Judge {
    if (!applies(part)) return () => (parent === 'all' ? 'granted' : 'neutral');
    const isUnderNot = isParentUnderNot !== part.isNegated;
    let judge: Judge;
    if ('test' in part) {
      const question = toQuestion(part, isUnderNot);
      judge = (state) => andThen(question(state), toVerdict);
    } else {
      const parts = part.parts.map((inner) => compile(inner, part.operator, isUnderNot));
      judge = combined(part.operator, parts, isUnderNot);
    }
    if (!part.isNegated) return judge;
    return (state) => andThen(judge(state), (verdict) => (verdict === 'granted' ? 'denied' : 'neutral'));
  }
  return compile(requirement, 'all', false);
}

function combined(operator: Combination['operator'], parts: Judge[], isUnderNot: boolean): Judge {
  const [only, second] = parts;
  if (only && !second) return only;
  const [decisive] = PRECEDENCE[operator];

  return (state) => {
    const verdicts: Verdict[] = [];
    const faults: unknown[] = [];
    const noteVerdict = (verdict: Verdict): unknown => verdicts.push(verdict);
    const noteFault = (fault: unknown): unknown => faults.push(fault);
    const judgeFrom = (index: number): MaybeAsync<Verdict> => {
      for (let at = index; at < parts.length && !verdicts.includes(decisive); at++) {
        const judging = orElse(() => andThen(parts[at]?.(state) ?? 'neutral', noteVerdict), noteFault);
        if (isPending(judging)) return andThen(judging, () => judgeFrom(at + 1));
      }
      if (verdicts.includes(decisive)) return decisive;
      // A login may still grant despite the error. Under a negation, though, `needs-login` would become neutral.
      const mayWait = operator === 'any' && !isUnderNot && verdicts.includes('needs-login');
      if (faults.length > 0 && !mayWait) throw faults[0];
      return PRECEDENCE[operator].find((verdict) => verdicts.includes(verdict)) ?? 'neutral';
    };
    return judgeFrom(0);
  };
}

function toVerdict(holds: boolean | undefined): Verdict {
  if (holds === undefined) return 'needs-login';
  return holds ? 'granted' : 'denied';
}
