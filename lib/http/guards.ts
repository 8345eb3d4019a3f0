import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Request } from 'express';
import { flag, options } from '../config/checks';
import type { Rule } from '../directory/rules/rule';
import type { Subject } from '../directory/subject';
import { andThen, type MaybeAsync } from '../common/maybe-async';
import type { StrategyContext } from './context';
import { readBasic } from './credentials';
import { currentUser } from './current-user';
import { trackCacheMiss } from './cache-misses';
import { type Next, Reply } from './reply';
import { routeOf } from './request-state';
import { signIn } from './sign-in';

/** A rule, or a function that makes one for each request. */
export type RuleSource = Rule | ((req: Request) => Rule | Promise<Rule>);

/** Options for `require` and `basicAuth`. */
export interface GuardOptions {
  /** Passes a 401 or 403 to `next` as an `LdapError`, so that your error handler can answer. @defaultValue `false` */
  failWithError?: boolean | undefined;
}

/** Middleware for Express and for plain `node:http`. */
export type Guard = (req: IncomingMessage, res: ServerResponse, next: Next) => void;

/** A `Guard`, which is also an `onRequest` or `preHandler` hook for Fastify. */
export type GuardOrHook = ((
  request: { raw: unknown },
  reply: { raw: unknown },
  done: (error?: Error) => void,
) => void) &
  Guard;

type RequestJudge = (subject: Subject, req: Request) => MaybeAsync<boolean>;

const guardOptions = options({ failWithError: flag });

export function requireRule(context: StrategyContext, rule: RuleSource, given: GuardOptions): GuardOrHook {
  const judge = judgeFor(context, rule);
  const { failWithError = false } = guardOptions(given, '');

  const guard: Guard = (req, res, next) => {
    const reply = new Reply(req, res, next, failWithError, undefined);
    const verdict = (): MaybeAsync<boolean | undefined> =>
      andThen(
        trackCacheMiss(context, currentUser(context, req as Request)),
        (subject) => subject && judge(subject, req as Request),
      );
    reply.run(() => reply.decideBy(verdict));
  };
  return guard as GuardOrHook;
}

export function basicAuth(context: StrategyContext, rule: RuleSource, given: GuardOptions): GuardOrHook {
  const judge = judgeFor(context, rule);
  const { failWithError = false } = guardOptions(given, '');

  const logIn = (req: Request, reply: Reply): void => {
    const offer = readBasic(req);
    if (offer.kind !== 'basic') {
      reply.decide(undefined);
      return;
    }
    signIn(context, req, offer, {
      success: (user, _info, subject) =>
        reply.decideBy(() => {
          (req as { user?: unknown }).user = user;
          return judge(subject, req);
        }),
      refuse: (_info, refusal) => (refusal ? reply.error(refusal) : reply.decide(undefined)),
      error: (error) => reply.error(error),
    });
  };
  const guard: Guard = (req, res, next) => {
    const reply = new Reply(req, res, next, failWithError, context.settings.challenge);
    reply.run(() => logIn(req as Request, reply));
  };
  return guard as GuardOrHook;
}

/** Compiles a fixed rule at once, so that a mistake in it stops the application from starting. */
function judgeFor(context: StrategyContext, rule: RuleSource): RequestJudge {
  if (typeof rule === 'function') {
    return (subject, req) =>
      andThen(rule(req), (requestRule) => {
        const judgeOnce = context.compile(requestRule, false);
        return trackCacheMiss(context, judgeOnce(subject, routeOf(req)));
      });
  }
  const judge = context.compile(rule, true);
  return (subject, req) => trackCacheMiss(context, judge(subject, routeOf(req)));
}
