import type { Request, Response } from 'express';
import { type Guard, LdapError, type LdapPooledStrategy, type Profile, type Rule } from '../../../index';

const WITH_ERROR = { failWithError: true };

/** A user who logged in on this request. Rules run through the same request, which lets them bind as that user. */
export class Login {
  private constructor(
    readonly profile: Profile,
    private readonly strategy: LdapPooledStrategy,
    private readonly req: Request,
    private readonly res: Response,
  ) {}

  /** `undefined` if the credentials are missing or refused. Rejects on a fault. */
  static async attempt(
    strategy: LdapPooledStrategy,
    req: Request,
    res: Response,
  ): Promise<Login | undefined> {
    if (!(await passes(strategy.basicAuth('valid-user', WITH_ERROR), req, res, 401))) return undefined;
    return new Login((req as { user?: unknown }).user as Profile, strategy, req, res);
  }

  /**
   * Where a "no" grants, the strategy is asked the negated rule. It then fails on a group or attribute that
   * does not exist, where it would otherwise say no.
   */
  async meets(rule: Rule, noGrants: boolean): Promise<boolean> {
    const guard = this.strategy.require(noGrants ? { not: rule } : rule, WITH_ERROR);
    return (await passes(guard, this.req, this.res, 403)) !== noGrants;
  }
}

function passes(guard: Guard, req: Request, res: Response, refusalStatus: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    guard(req, res, (error) => {
      if (error === undefined) resolve(true);
      else if (error instanceof LdapError && error.status === refusalStatus) resolve(false);
      else reject(error instanceof Error ? error : new Error('The login failed.', { cause: error }));
    });
  });
}
