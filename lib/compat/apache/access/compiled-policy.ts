import { andThen, type MaybeAsync } from '../../../maybe-async';
import { isUserTest } from '../directives/providers';
import type { Strategies } from '../strategies/strategies';
import type { Clients } from './client';
import { demandsOf } from './host-rules';
import { compileJudge, type Judge, type Question, type ToQuestion } from './logic';
import { compileLogin, type LogIn } from './login';
import { assertCanLogIn, type LoginPolicy, missingRequire, type Policy } from './policy';
import { compileUserTest, sourcesOf } from './user-rules';
import type { Visit } from './visit';

export type Refusal = { status: 400 | 403 } | { status: 401; realm: string };

const FORBIDDEN: Refusal = { status: 403 };

/** A policy for one method, with all worked out that does not depend on the request. */
export class CompiledPolicy {
  readonly servesStatus: boolean;
  readonly #policy: Policy;
  readonly #strategies: Strategies;
  readonly #judge: Judge<Visit>;
  readonly #problem: Error | undefined;
  #logIn: LogIn | undefined;
  #isChecked = false;

  constructor(policy: Policy, method: string, strategies: Strategies, clients: Clients) {
    this.servesStatus = policy.statusPage === true;
    this.#policy = policy;
    this.#strategies = strategies;
    this.#problem = missingRequire(policy, method);

    const toQuestion: ToQuestion<Visit> = ({ test }, noGrants) => {
      if (isUserTest(test)) {
        let question: Question<Visit> | undefined;
        return (visit) =>
          visit.login &&
          (question ??= compileUserTest(test, noGrants, this.#loginPolicy(), this.#strategies))(visit);
      }
      if (test.kind === 'all') return () => test.isGranted;
      if (test.kind === 'method') return () => test.methods(method);
      // A client without an address gets the answer that does not help it.
      return ({ req }) => andThen(clients.meets(req, test), (holds) => holds ?? noGrants);
    };
    const demands = demandsOf(policy, method);
    this.#judge = demands ? compileJudge(demands, method, toQuestion) : () => 'granted';
  }

  /** As Apache does, judges first without a user, and logs in only if that could change the verdict. */
  refusalOf(visit: Visit): MaybeAsync<Refusal | undefined> {
    visit.login = undefined;
    return andThen(this.#judge(visit), (verdict) => {
      if (verdict === 'needs-login') return this.#refusalOfUser(visit);
      if (verdict !== 'granted') return FORBIDDEN;
      if (this.#problem) throw this.#problem;
      return undefined;
    });
  }

  #refusalOfUser(visit: Visit): MaybeAsync<Refusal | undefined> {
    const policy = this.#loginPolicy();
    const challenge = { status: 401, realm: policy.realm } as const;
    this.#logIn ??= compileLogin(sourcesOf(policy), this.#strategies);

    return andThen(this.#logIn(visit), (login) => {
      if (!login) return challenge;
      visit.login = login;
      visit.user ??= login;
      return andThen(this.#judge(visit), (verdict) => {
        if (verdict === 'granted') return undefined;
        return policy.sendsForbidden ? FORBIDDEN : challenge;
      });
    });
  }

  /** A policy that cannot log anybody in fails only the requests that need a login. */
  #loginPolicy(): LoginPolicy {
    if (!this.#isChecked) assertCanLogIn(this.#policy);
    this.#isChecked = true;
    return this.#policy as LoginPolicy;
  }
}
