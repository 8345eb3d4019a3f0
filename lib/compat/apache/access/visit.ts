import type { Request, Response } from 'express';
import type { LdapPooledStrategy, Profile } from '../../../index';
import { isUserTest, type UserTest } from '../directives/providers';
import type { Strategies } from '../strategies/strategies';
import type { Clients } from './client';
import { demandsOf } from './host-rules';
import { type Ask, judge } from './logic';
import { Login } from './login';
import { assertCanLogIn, type LoginPolicy, missingRequire, type Policy } from './policy';
import { remoteUser, toRule, variablesOf } from './remote-user';

export type Refusal = { status: 403 } | { status: 401; realm: string };

type AskUser = (test: UserTest, noGrants: boolean) => Promise<boolean>;

/** One request's way through its policies. */
export class Visit {
  /** From the first policy that took a login. */
  user: { profile: Profile; variables: Record<string, string> } | undefined;
  readonly #logins = new Map<LdapPooledStrategy, Login | undefined>();

  constructor(
    private readonly req: Request,
    private readonly res: Response,
    private readonly strategies: Strategies,
    private readonly clients: Clients,
  ) {}

  /** As Apache does, judges first without a user, and logs in only if that could change the verdict. */
  async refusalBy(policy: Policy): Promise<Refusal | undefined> {
    const { method } = this.req;
    const demands = demandsOf(policy, method);
    const verdict = demands ? await judge(demands, method, this.#asker()) : 'granted';
    if (verdict === 'granted') {
      const problem = missingRequire(policy, method);
      if (problem) throw problem;
      return undefined;
    }
    if (!demands || verdict !== 'needs-login') return { status: 403 };

    assertCanLogIn(policy);
    const challenge = { status: 401, realm: policy.realm } as const;
    const login = await this.#logIn(policy);
    if (!login) return challenge;
    if ((await judge(demands, method, this.#asker(this.#admit(login, policy)))) === 'granted')
      return undefined;
    return policy.sendsForbidden ? { status: 403 } : challenge;
  }

  async #logIn(policy: LoginPolicy): Promise<Login | undefined> {
    const strategy = this.strategies.for(policy);
    if (!this.#logins.has(strategy))
      this.#logins.set(strategy, await Login.attempt(strategy, this.req, this.res));
    return this.#logins.get(strategy);
  }

  /** Notes the user and their variables, and returns the way to question them. */
  #admit(login: Login, { ldap }: LoginPolicy): AskUser {
    const { profile } = login;
    const variables = {
      ...variablesOf(profile, ldap, 'AUTHENTICATE_'),
      REMOTE_USER: remoteUser(profile, ldap),
    };
    this.user ??= { profile, variables };

    return async (test, noGrants) => {
      const isMet = test.kind === 'valid-user' || (await login.meets(toRule(test, ldap), noGrants));
      if (isMet && test.kind === 'ldap')
        Object.assign(variables, variablesOf(profile, ldap, ldap.authorizePrefix));
      return isMet;
    };
  }

  #asker(askUser?: AskUser): Ask {
    return async ({ test }, noGrants) => {
      if (isUserTest(test)) return askUser?.(test, noGrants);
      if (test.kind === 'all') return test.isGranted;
      if (test.kind === 'method') return test.methods(this.req.method);
      // A client without an address gets the answer that does not help it.
      return (await this.clients.meets(this.req, test)) ?? noGrants;
    };
  }
}
