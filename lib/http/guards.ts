import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Request } from 'express';
import { flag, options } from '../config/checks';
import { compileRule } from '../directory/rules/compile';
import type { Rule } from '../directory/rules/rule';
import type { Subject } from '../directory/subject';
import { andThen, type MaybeAsync, settle } from '../maybe-async';
import { readBasic } from './credentials';
import { currentUser } from './current-user';
import { type Next, Reply } from './reply';
import { type StrategyContext, signIn } from './sign-in';

/** A rule, or a function that makes one for each request. */
export type RuleSource = Rule | ((req: Request) => Rule | Promise<Rule>);

/** Options for `require` and `basicAuth`. */
export interface GuardOptions {
  /** Passes a 401 or 403 to `next` as an `LdapError`, so that your error handler can answer. @defaultValue `false` */
  failWithError?: boolean;
}

/** Middleware for Express and for plain `node:http`. */
export type Guard = (req: IncomingMessage, res: ServerResponse, next: Next) => void;

type RequestJudge = (subject: Subject, req: Request) => MaybeAsync<boolean>;

const guardOptions = options({ failWithError: flag });

export function requireRule(context: StrategyContext, rule: RuleSource, given: GuardOptions): Guard {
  const judge = judgeFor(context, rule);
  const { failWithError = false } = guardOptions(given, '');

  return (req, res, next) => {
    const reply = new Reply(res, next, failWithError, undefined);
    settle(
      () =>
        andThen(currentUser(context, req as Request), (subject) => subject && judge(subject, req as Request)),
      (isMet) => reply.decide(isMet),
      (error) => reply.error(error),
    );
  };
}

export function basicAuth(context: StrategyContext, rule: RuleSource, given: GuardOptions): Guard {
  const judge = judgeFor(context, rule);
  const { failWithError = false } = guardOptions(given, '');

  return (req, res, next) => {
    const reply = new Reply(res, next, failWithError, context.settings.challenge);
    const offer = readBasic(req);
    if (offer.kind !== 'basic') {
      reply.decide(undefined);
      return;
    }

    signIn(context, req as Request, offer, {
      success(user, _info, subject) {
        (req as { user?: unknown }).user = user;
        settle(
          () => judge(subject, req as Request),
          (isMet) => reply.decide(isMet),
          (error) => reply.error(error),
        );
      },
      refuse: (_info, refusal) => (refusal ? reply.error(refusal) : reply.decide(undefined)),
      error: (error) => reply.error(error),
    });
  };
}

/** A fixed rule is compiled now, so that a mistake in it stops the application from starting. */
function judgeFor({ directory }: StrategyContext, rule: RuleSource): RequestJudge {
  if (typeof rule === 'function') {
    return (subject, req) => andThen(rule(req), (made) => directory.judge(subject, compileRule(made)));
  }
  const compiled = compileRule(rule);
  return (subject) => directory.judge(subject, compiled);
}
