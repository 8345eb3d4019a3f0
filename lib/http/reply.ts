import { type IncomingMessage, STATUS_CODES } from 'node:http';
import { isRefusal, LdapError, messageOf } from '../common/errors';
import { asError, type MaybeAsync, settle } from '../common/maybe-async';
import { warnOnce } from '../common/warning';
import { hasHungUp } from './request-state';
import { type AnyResponse, isAnswered, rawOf, sendText, setHeader } from './response';

export type Next = (error?: unknown) => void;

/** Where `next` is the handler itself, it may return a promise. */
type Handler = (error?: unknown) => unknown;

const DENIALS = {
  LOGIN_REQUIRED: 'Log in to continue.',
  ACCESS_DENIED: 'The user does not meet the rule for this route.',
};

const ignore = (): void => {};

/** Runs `work`, and gives `onFailure` what it throws or rejects with. */
const attempt = (work: () => unknown, onFailure: (error: unknown) => void): void =>
  settle(work, ignore, onFailure);

/** Ends a guard's work on one request. No method throws: inside a promise, that would end the process. */
export class Reply {
  #hasWaited = false;

  constructor(
    private readonly req: IncomingMessage,
    private readonly res: AnyResponse,
    private readonly next: Handler,
    private readonly failWithError: boolean,
    private readonly challenge: string | undefined,
  ) {}

  /** Runs the guard, which calls `decide` or `error`, now or later. */
  run(guard: () => void): void {
    try {
      if (typeof this.next === 'function') guard();
      else this.#giveUp('A guard takes (req, res, next), and got no next. In Koa, pass ctx.req and ctx.res.');
    } catch (error) {
      this.error(asError(error));
    }
    this.#hasWaited = true;
  }

  decideBy(verdict: () => MaybeAsync<boolean | undefined>): void {
    settle(
      verdict,
      (isMet) => this.decide(isMet),
      (error) => this.error(error),
    );
  }

  /** `undefined` means that there is no user to judge. */
  decide(isMet: boolean | undefined): void {
    if (isMet === true && this.#hasWaited && hasHungUp(this.req)) return;
    const code = isMet === false ? 'ACCESS_DENIED' : 'LOGIN_REQUIRED';
    this.#safely(() => {
      if (isMet === true) return this.next();
      if (this.failWithError) return this.#pass(new LdapError(code, DENIALS[code]));
      this.#send(isMet === false ? 403 : 401);
      return undefined;
    });
  }

  error(error: unknown): void {
    this.#safely(() => (isRefusal(error) && !this.failWithError ? this.#send(401) : this.#pass(error)));
  }

  #pass(error: unknown): unknown {
    const status = error instanceof LdapError ? error.status : 500;
    // A `next` that takes no error is often the handler itself, and would run as if all were well.
    // It may also be a tracer's wrapper, so under Express the error goes to the router's own.
    const next = this.next.length > 0 ? this.next : this.#routersNext();
    if (next) this.#challengeIf(status);
    else this.#send(status);
    return next?.(error);
  }

  #routersNext(): Handler | undefined {
    return (rawOf(this.res).req as { next?: Next } | undefined)?.next;
  }

  #send(status: number): void {
    if (isAnswered(this.res)) return; // a timeout middleware answered while the directory was thinking
    this.#challengeIf(status);
    sendText(this.res, status, STATUS_CODES[status] ?? '');
  }

  #challengeIf(status: number): void {
    if (status === 401 && this.challenge && !isAnswered(this.res))
      setHeader(this.res, 'WWW-Authenticate', this.challenge);
  }

  /** What the application's code throws goes to Express's error handler, if there is one. */
  #safely(answer: () => unknown): void {
    attempt(answer, (error) =>
      attempt(
        () => {
          const next = this.#routersNext();
          if (!next) throw error;
          return next(error);
        },
        () => this.#giveUp(error),
      ),
    );
  }

  #giveUp(reason: unknown): void {
    attempt(() => warnOnce(`A guard could not finish a request: ${messageOf(reason)}`), ignore);
    const hangUp = (): void => attempt(() => this.req.socket.destroy(), ignore);
    attempt(() => {
      if (!isAnswered(this.res)) this.#send(500);
      else if (!rawOf(this.res).writableEnded) hangUp(); // half an answer must not pass for a whole one
    }, hangUp);
  }
}
