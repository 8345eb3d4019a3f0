import type { Request } from 'express';
import type { Strategy } from 'passport-strategy';
import { messageOf } from '../errors';
import { asError, settle } from '../maybe-async';
import { type Offer, readCredentials } from './credentials';
import { type StrategyContext, signIn } from './sign-in';

/** Logs a request in, and tells Passport how that went. */
export function authenticate(passport: Strategy, context: StrategyContext, req: Request): void {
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

  const answer = (offer: Offer): void => {
    if (offer.kind === 'none' && req.method === 'POST' && req.body === undefined)
      context.directory.trace(
        'no credentials, and no req.body: is express.urlencoded or express.json mounted?',
      );

    if (offer.kind === 'malformed') fail({ message: offer.message }, 400);
    else if (offer.kind === 'none' && credentials === 'form') fail({ message: 'Missing credentials.' }, 400);
    else if (offer.kind === 'none') fail(challenge, 401);
    else {
      signIn(context, req, offer, {
        success: (user, info) => tell(() => passport.success(user, info)),
        refuse(info) {
          // Passport sends a challenge only in place of the reason, and callers need both.
          if (offer.kind === 'basic' && req.res?.headersSent === false)
            req.res.setHeader('WWW-Authenticate', challenge);
          fail(info, 401);
        },
        error,
      });
    }
  };
  settle(() => readCredentials(req, context.settings), answer, error);
}
