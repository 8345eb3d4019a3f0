import type { Request } from 'express';
import type { Strategy } from 'passport-strategy';
import { isRecord } from '../config/checks';
import { messageOf } from '../common/errors';
import { asError, settle } from '../common/maybe-async';
import type { StrategyContext } from './context';
import { type Offer, readCredentials } from './credentials';
import { explainMissingFields, type FailureOptions, isReadByUser } from './form-hints';
import { negotiateFailure } from './request-state';
import { signIn, type SignInHandlers } from './sign-in';

const PROMPT = 'Enter your username and password.';

/** Logs one request in, and tells Passport how that went. */
export class PassportLogin implements SignInHandlers {
  #isBasic = false;

  constructor(
    private readonly passport: Strategy,
    private readonly context: StrategyContext,
    private readonly req: Request,
    private readonly options: FailureOptions = {},
  ) {}

  run(): void {
    settle(
      () => readCredentials(this.req, this.context.settings),
      (offer) => this.#safely(() => this.#answer(offer)),
      (error) => this.error(error),
    );
  }

  success(user: unknown, info: unknown): void {
    this.#safely(() => this.passport.success(user, info));
  }

  refuse(info: unknown): void {
    if (this.#isBasic) this.#safely(() => this.#setChallenge());
    this.#fail(info, 401);
  }

  error(cause: unknown): void {
    this.#safely(() => this.passport.error(asError(cause) as Error));
  }

  #answer(offer: Offer): void {
    if (offer.kind === 'none') this.#askForCredentials(undefined);
    else if (offer.kind === 'malformed') this.#askForCredentials(offer.message);
    else if (offer.kind === 'mistyped') this.#fail({ message: offer.message }, 400);
    else {
      this.#isBasic = offer.kind === 'basic';
      signIn(this.context, this.req, offer, this);
    }
  }

  #askForCredentials(complaint: string | undefined): void {
    const { req, options, context } = this;
    const { credentials, challenge } = context.settings;
    if (!complaint && req.method === 'POST' && req.body === undefined)
      context.domains[0].directory.trace(
        'no credentials, and no req.body: is express.urlencoded or express.json mounted?',
      );
    const isForUser = isReadByUser(req, options);
    explainMissingFields(req, context.settings, isForUser);

    // After Negotiate, a Basic challenge would put the browser's pop-up in front of the form.
    const isFormNext = credentials !== 'basic' && negotiateFailure.get(req) !== undefined;
    if (complaint || credentials === 'form' || isFormNext) {
      const message = isForUser ? PROMPT : (complaint ?? 'Missing credentials.');
      this.#fail({ message }, 400);
    } else if (isForUser) {
      if (!options.failureRedirect) this.#setChallenge();
      this.#fail({ message: PROMPT }, 401);
    } else {
      this.#fail(challenge, 401);
    }
  }

  /** Passport's `fail` takes either a challenge or a reason. Both are needed, so the header is set here. */
  #setChallenge(): void {
    const { res } = this.req;
    if (res?.headersSent === false) res.setHeader('WWW-Authenticate', this.context.settings.challenge);
  }

  #fail(info: unknown, status: number): void {
    const earlier = negotiateFailure.get(this.req);
    if (earlier && isRecord(info)) Object.assign(earlier, info);
    this.#safely(() => this.passport.fail(info, status));
  }

  /**
   * Passport throws when it redirects a request that has timed out, and a custom callback can throw too. Inside a
   * promise, an uncaught throw would end the process.
   */
  #safely(tell: () => void): void {
    try {
      tell();
    } catch (cause) {
      if (this.req.next) this.req.next(asError(cause));
      else process.emitWarning(`Passport threw, and there is no error handler: ${messageOf(cause)}`);
    }
  }
}
