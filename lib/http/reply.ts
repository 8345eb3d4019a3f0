import { type ServerResponse, STATUS_CODES } from 'node:http';
import { isRefusal, LdapError } from '../errors';

export type Next = (error?: unknown) => void;

const DENIALS = {
  LOGIN_REQUIRED: 'Log in to continue.',
  ACCESS_DENIED: 'The user does not meet the rule for this route.',
};

/** Ends a guard's work on one request. */
export class Reply {
  constructor(
    private readonly res: ServerResponse,
    private readonly next: Next,
    private readonly failWithError: boolean,
    private readonly challenge: string | undefined,
  ) {}

  /** `undefined` means that there is no user to judge. */
  decide(isMet: boolean | undefined): void {
    const code = isMet === false ? 'ACCESS_DENIED' : 'LOGIN_REQUIRED';
    if (isMet === true) this.next();
    else if (this.failWithError) this.#pass(new LdapError(code, DENIALS[code]));
    else this.#send(isMet === false ? 403 : 401);
  }

  error(error: unknown): void {
    if (isRefusal(error) && !this.failWithError) this.#send(401);
    else this.#pass(error);
  }

  #pass(error: unknown): void {
    const status = error instanceof LdapError ? error.status : 500;
    // A `next` that takes no error is often the handler itself, and would run as if all were well.
    // It may also be a tracer's wrapper, so under Express the error goes to the router's own.
    const next = this.next.length > 0 ? this.next : (this.res.req as { next?: Next } | undefined)?.next;
    if (next) {
      this.#challengeIf(status);
      next(error);
    } else this.#send(status);
  }

  #send(status: number): void {
    if (this.res.headersSent) return; // a timeout middleware answered while the directory was thinking
    this.#challengeIf(status);
    this.res.statusCode = status;
    this.res.setHeader('Content-Type', 'text/plain; charset=utf-8');
    this.res.end(STATUS_CODES[status]);
  }

  #challengeIf(status: number): void {
    if (status === 401 && this.challenge && !this.res.headersSent)
      this.res.setHeader('WWW-Authenticate', this.challenge);
  }
}
