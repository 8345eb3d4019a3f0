import type { RequestHandler } from 'express';
import { rateLimit } from 'express-rate-limit';
import { httpError } from './errors';

/**
 * Stops an address after 20 refused logins in 15 minutes, before the directory is asked. A login counts while it is
 * under way too, so guessing in parallel gains nothing.
 */
export function loginLimit(): RequestHandler {
  return rateLimit({
    windowMs: 15 * 60_000,
    limit: 20,
    skipSuccessfulRequests: true,
    requestWasSuccessful: (_req, res) => res.statusCode !== 401,
    // A browser first asks without credentials, which is no guess.
    skip: (req) => req.method === 'GET' && req.headers.authorization === undefined,
    handler: (_req, _res, next) => next(httpError(429)),
  });
}
