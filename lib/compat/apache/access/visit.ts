import type { Request, Response } from 'express';
import { type Guard, LdapError, type Profile } from '../../../index';
import type { MaybeAsync } from '../../../maybe-async';
import type { Variables } from './remote-user';

/** A user who logged in on this request. */
export interface Login {
  profile: Profile;
  variables: Variables;
  /** The place, in AuthBasicProvider's list, of the provider that knew them. */
  provider: number;
}

/** One request's way through its policies. */
export class Visit {
  /** From the first policy that took a login. */
  user: Login | undefined;
  /** Who is being judged by the present policy. */
  login: Login | undefined;
  /** What each login guard has said, so that a password is sent to a directory once. */
  readonly attempts: { guard: Guard; outcome: Profile | LdapError }[] = [];

  constructor(
    readonly req: Request,
    readonly res: Response,
  ) {}

  /** Runs a strategy's guard. Gives its refusal if that has one of the `statuses`, and throws or rejects on any other error. */
  refusalBy(guard: Guard, statuses: number[]): MaybeAsync<LdapError | undefined> {
    const read = ([error]: unknown[]): LdapError | undefined => {
      if (error === undefined || (error instanceof LdapError && statuses.includes(error.status)))
        return error;
      throw error instanceof Error ? error : new Error('The login failed.', { cause: error });
    };
    let answer: unknown[] | undefined;
    let deliver = (given: unknown[]): void => void (answer = given);
    guard(this.req, this.res, (error) => deliver([error]));
    return answer ? read(answer) : new Promise<unknown[]>((resolve) => (deliver = resolve)).then(read);
  }

  /** Shows the user to the application. */
  publish(): void {
    if (!this.user) return;
    (this.req as { user?: unknown }).user = this.user.profile;
    Object.assign(this.res.locals, this.user.variables);
  }
}
