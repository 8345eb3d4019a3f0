import { andThen, type MaybeAsync } from '../../../common/maybe-async';
import { withHostAccess } from '../directives/host-access';
import { isUserTest } from '../directives/providers';
import type { Strategies } from '../strategies/strategies';
import type { Clients } from './client';
import { compileJudge, type Question, type ToQuestion } from './logic';
import { compileLogin, type LogIn, type RequestState } from './login';
import { loginProblem, missingRequire, type Policy } from './policy';
import { compileUserTest, sourcesOf } from './user-rules';

export type Refusal = { status: 400 | 403 } | { status: 401; realm: string };
export type Decision = MaybeAsync<Refusal | undefined>;

/** A policy for one method, with everything worked out that does not depend on the request. */
export interface CompiledPolicy {
  servesStatus: boolean;
  /** False if the policy lacks a setting. Only the requests that need that setting fail. */
  isComplete: boolean;
  refusalOf: (state: RequestState) => Decision;
}

const FORBIDDEN: Refusal = { status: 403 };

export function compilePolicy(
  policy: Policy,
  method: string,
  strategies: Strategies,
  clients: Clients,
): CompiledPolicy {
  const cannotLogIn = loginProblem(policy);
  const hasNoRequire = missingRequire(policy, method);
  const challenge: Refusal = { status: 401, realm: policy.realm ?? '' };
  let logIn: LogIn | undefined;

  const toQuestion: ToQuestion = ({ test }, isUnderNot) => {
    if (test.kind === 'all') return () => test.isGranted;
    if (test.kind === 'method') return () => test.methods(method);
    // A client without an IP address gets whichever answer counts against it.
    if (!isUserTest(test))
      return ({ req }) => andThen(clients.meets(req, test), (holds) => holds ?? isUnderNot);
    let question: Question | undefined;
    return (state) => {
      if (!state.login) return undefined;
      question ??= compileUserTest(test, isUnderNot, policy, strategies);
      return question(state);
    };
  };
  const requirement = withHostAccess(method, policy.requirement, policy.hostAccess);
  const judge = compileJudge(requirement, method, toQuestion);

  const refusalOfUser = (state: RequestState): Decision => {
    if (cannotLogIn) throw cannotLogIn;
    logIn ??= compileLogin(sourcesOf(policy), strategies);
    return andThen(logIn(state), (login) => {
      if (!login) return challenge;
      state.login = login;
      state.user ??= login;
      const refusal = policy.sendsForbidden ? FORBIDDEN : challenge;
      return andThen(judge(state), (verdict) => (verdict === 'granted' ? undefined : refusal));
    });
  };

  // As Apache does, this judges first without a user, and logs in only if that could change the verdict.
  const refusalOf = (state: RequestState): Decision => {
    state.login = undefined;
    return andThen(judge(state), (verdict) => {
      if (verdict === 'needs-login') return refusalOfUser(state);
      if (verdict !== 'granted') return FORBIDDEN;
      if (hasNoRequire) throw hasNoRequire;
      return undefined;
    });
  };
  return { servesStatus: policy.statusPage === true, isComplete: !cannotLogIn && !hasNoRequire, refusalOf };
}
