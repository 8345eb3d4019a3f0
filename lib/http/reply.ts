import { type IncomingMessage, STATUS_CODES } from 'node:http';
import { isRefusal, LdapError, messageOf } from '../common/errors';
import { asError, type MaybeAsync, settle } from '../common/maybe-async';
import { warnOnce } from '../common/warning';
import { hasHungUp } from './request-state';
import { type AnyResponse, isAnswered, rawOf, sendText, setHeader } from './response';

export type Next = (error?: unknown) => void;

/** `next` may be the application's own handler, which can return a promise. */
type Handler = (error?: unknown) => unknown;

const DENIALS = {
  LOGIN_REQUIRED: 'Log in to continue.',
  ACCESS_DENIED: 'The user does not meet the rule for this route.',
};

const ignore = (): void => {};

/** Runs `work`, and gives `onFailure` what it throws or rejects with. */
const attempt = (work: () => unknown, onFailure: (error: unknown) => void): void =>
  settle(work, ignore, onFailure);

/** Answers one request for a guard. No method throws, since a throw inside a promise would end the process. */
export class Reply {
  /** Whether `run` has returned. Only then can the client have hung up since the guard began. */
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
      if (this.failWithError) return this.#passToNext(new LdapError(code, DENIALS[code]));
      this.#send(isMet === false ? 403 : 401);
      return undefined;
    });
  }

  error(error: unknown): void {
    this.#safely(() => (isRefusal(error) && !this.failWithError ? this.#send(401) : this.#passToNext(error)));
  }

  #passToNext(error: unknown): unknown {
    const status = error instanceof LdapError ? error.status : 500;
    // A `next` without parameters is often the route's handler, which would ignore the error and serve the request.
    // It may also be a tracer's wrapper, so under Express the error goes to the router's own `next`.
    const next = this.next.length > 0 ? this.next : this.#routersNext();
    if (!next) {
      this.#send(status);
      return undefined;
    }
    this.#challengeIf401(status);
    return next(error);
  }

  #routersNext(): Handler | undefined {
    return (rawOf(this.res).req as { next?: Next } | undefined)?.next;
  }

  #send(status: number): void {
    if (isAnswered(this.res)) return; // a timeout middleware answered while the guard was waiting
    this.#challengeIf401(status);
    sendText(this.res, status, STATUS_CODES[status] ?? '');
  }

  #challengeIf401(status: number): void {
    if (status === 401 && this.challenge && !isAnswered(this.res))
      setHeader(this.res, 'WWW-Authenticate', this.challenge);
  }

  /** Passes whatever the application's code throws to Express's error handler, if there is one. */
  #safely(answer: () => unknown): void {
    attempt(answer, (error) => this.#passToRouter(error));
  }

  #passToRouter(error: unknown): void {
    const pass = (): unknown => {
      const next = this.#routersNext();
      if (!next) throw error;
      return next(error);
    };
    attempt(pass, () => this.#giveUp(error));
  }

  #giveUp(reason: unknown): void {
    attempt(() => warnOnce(`A guard could not finish a request: ${messageOf(reason)}`), ignore);
    const hangUp = (): void => attempt(() => this.req.socket.destroy(), ignore);
    attempt(() => {
      if (!isAnswered(this.res)) this.#send(500);
      else if (!rawOf(this.res).writableEnded) hangUp(); // a partial response must not look complete
    }, hangUp);
  }
}
