import { andThen, isPending, type MaybeAsync } from '../../../maybe-async';
import type { Combination, Condition, Requirement } from '../directives/requirements';

/** Apache's four answers. Only `granted` lets a request in, and negation never yields it. */
export type Verdict = 'granted' | 'denied' | 'neutral' | 'needs-login';

/** Whether a condition holds for a request, or `undefined` if only a login could tell. */
export type Question<Request> = (request: Request) => MaybeAsync<boolean | undefined>;

/** `noGrants` says that the condition lies under an odd number of negations, where a "no" helps the client. */
export type ToQuestion<Request> = (condition: Condition, noGrants: boolean) => Question<Request>;

/** Throws or rejects if the verdict hangs on a question that could not be answered. */
export type Judge<Request> = (request: Request) => MaybeAsync<Verdict>;

/** In a combination, the first of these that any part has is the verdict. */
const PRECEDENCE = {
  all: ['denied', 'needs-login', 'granted'],
  any: ['granted', 'needs-login', 'denied'],
} as const;

/** Makes the judge for one method. It judges as mod_authz_core does, and waits only for answers that are not at hand. */
export function compileJudge<Request>(
  requirement: Requirement,
  method: string,
  toQuestion: ToQuestion<Request>,
): Judge<Request> {
  const applies = (part: Requirement): boolean =>
    'test' in part ? part.methods(method) : part.parts.some(applies);

  function compile(part: Requirement, parent: Combination['operator'], isUnderNot: boolean): Judge<Request> {
    if (!applies(part)) return () => (parent === 'all' ? 'granted' : 'neutral');
    const noGrants = isUnderNot !== part.isNegated;
    const judge =
      'test' in part
        ? asking(toQuestion(part, noGrants))
        : combined(
            part.operator,
            part.parts.map((inner) => compile(inner, part.operator, noGrants)),
            noGrants,
          );
    return part.isNegated ? (request) => andThen(judge(request), negated) : judge;
  }
  return compile(requirement, 'all', false);
}

function asking<Request>(question: Question<Request>): Judge<Request> {
  return (request) => andThen(question(request), toVerdict);
}

function combined<Request>(
  operator: Combination['operator'],
  parts: Judge<Request>[],
  isUnderNot: boolean,
): Judge<Request> {
  const [only, second] = parts;
  if (only && !second) return only;
  const [decisive] = PRECEDENCE[operator];

  return (request) => {
    const verdicts: Verdict[] = [];
    const faults: unknown[] = [];
    const from = (index: number): MaybeAsync<Verdict> => {
      for (let at = index; at < parts.length && verdicts.at(-1) !== decisive; at++) {
        try {
          const verdict = parts[at]?.(request) ?? 'neutral';
          if (!isPending(verdict)) verdicts.push(verdict);
          else
            return verdict
              .then(
                (late) => verdicts.push(late),
                (fault: unknown) => faults.push(fault),
              )
              .then(() => from(at + 1));
        } catch (fault) {
          faults.push(fault);
        }
      }
      if (verdicts.at(-1) === decisive) return decisive;
      // A login may yet make the fault irrelevant. Under a negation, though, `needs-login` would pass as neutral.
      const mayWait = operator === 'any' && !isUnderNot && verdicts.includes('needs-login');
      if (faults.length > 0 && !mayWait) throw faults[0];
      return PRECEDENCE[operator].find((verdict) => verdicts.includes(verdict)) ?? 'neutral';
    };
    return from(0);
  };
}

function negated(verdict: Verdict): Verdict {
  return verdict === 'granted' ? 'denied' : 'neutral';
}

function toVerdict(holds: boolean | undefined): Verdict {
  if (holds === undefined) return 'needs-login';
  return holds ? 'granted' : 'denied';
}
