import type { Request } from 'express';
import type { Strategy } from 'passport-strategy';
import { messageOf } from '../errors';
import { asError, settle } from '../maybe-async';
import { type Offer, readCredentials } from './credentials';
import { explainMissingFields, type FailureOptions, isReadByUser } from './form-hints';
import { type StrategyContext, signIn } from './sign-in';

const PROMPT = 'Enter your username and password.';

/** Logs a request in, and tells Passport how that went. */
export function authenticate(
  passport: Strategy,
  context: StrategyContext,
  req: Request,
  options: FailureOptions = {},
): void {
  const { credentials, challenge } = context.settings;

  // Passport can throw, as when it redirects a request that has timed out, and so can a custom callback.
  // Inside a promise, that would end the process.
  const tell = (outcome: () => void): void => {
    try {
      outcome();
    } catch (cause) {
      if (req.next) req.next(asError(cause));
      else process.emitWarning(`Passport threw, and there is no error handler: ${messageOf(cause)}`);
    }
  };
  const error = (cause: unknown): void => tell(() => passport.error(asError(cause) as Error));
  const fail = (info: unknown, status: number): void => tell(() => passport.fail(info, status));

  // Passport sends a challenge only in place of the reason, and callers need both.
  const setChallenge = (): void => {
    if (req.res?.headersSent === false) req.res.setHeader('WWW-Authenticate', challenge);
  };

  const askForCredentials = (complaint: string | undefined): void => {
    if (!complaint && req.method === 'POST' && req.body === undefined)
      context.directory.trace(
        'no credentials, and no req.body: is express.urlencoded or express.json mounted?',
      );
    const isForUser = isReadByUser(req, options);
    explainMissingFields(req, context.settings, isForUser);

    if (complaint || credentials === 'form')
      fail({ message: isForUser ? PROMPT : (complaint ?? 'Missing credentials.') }, 400);
    else if (isForUser) {
      if (!options.failureRedirect) setChallenge();
      fail({ message: PROMPT }, 401);
    } else fail(challenge, 401);
  };

  const answer = (offer: Offer): void => {
    if (offer.kind === 'none') askForCredentials(undefined);
    else if (offer.kind === 'malformed') askForCredentials(offer.message);
    else if (offer.kind === 'mistyped') fail({ message: offer.message }, 400);
    else {
      signIn(context, req, offer, {
        success: (user, info) => tell(() => passport.success(user, info)),
        refuse(info) {
          if (offer.kind === 'basic') tell(setChallenge);
          fail(info, 401);
        },
        error,
      });
    }
  };
  settle(
    () => readCredentials(req, context.settings),
    (offer) => tell(() => answer(offer)),
    error,
  );
}
