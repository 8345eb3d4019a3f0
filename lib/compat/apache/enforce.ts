import { STATUS_CODES } from 'node:http';
import type { Request, RequestHandler, Response } from 'express';
import { LdapError, ldapStatus } from '../../index';
import { andThen, settle } from '../../common/maybe-async';
import type { CompiledPolicy, Decision, Refusal } from './access/compiled-policy';
import type { RequestState } from './access/login';
import type { Policies } from './access/policies';

/** Makes the middleware, which answers 400, 401 or 403, passes an error on, or lets the request through. */
export function enforce(policies: Policies, observe: ((req: Request) => void) | undefined): RequestHandler {
  let serveStatus: RequestHandler | undefined;

  return (req, res, next) => {
    const state: RequestState = { req, res, user: undefined, login: undefined, attempts: [] };
    let applying: CompiledPolicy[] | undefined;
    const decide = (): Decision => {
      observe?.(req);
      applying = policies.for(req);
      return applying ? firstRefusal(state, applying, 0) : { status: 400 };
    };
    const conclude = (refusal: Refusal | undefined): boolean => {
      if (refusal) refuse(res, refusal);
      else if (state.user) {
        (req as { user?: unknown }).user = state.user.profile;
        Object.assign(res.locals, state.user.variables);
      }
      return !refusal;
    };
    const goOn = (isAdmitted: boolean): void => {
      if (!isAdmitted) return;
      if (applying?.[0]?.servesStatus) {
        serveStatus ??= statusPage();
        serveStatus(req, res, next);
      } else next();
    };
    const fail = (fault: unknown): void => next(asServerError(fault));
    settle(() => andThen(decide(), conclude), goOn, fail);
  };
}

function firstRefusal(state: RequestState, policies: CompiledPolicy[], at: number): Decision {
  const judging = policies[at]?.refusalOf(state);
  if (at + 1 >= policies.length) return judging;
  return andThen(judging, (refusal) => refusal ?? firstRefusal(state, policies, at + 1));
}

function refuse(res: Response, refusal: Refusal): void {
  if (res.headersSent) return; // A timeout middleware may have answered while the directory was asked.
  if (refusal.status === 401) {
    // Clients disagree on how to read a header that is not ASCII, so other characters are percent-encoded.
    const realm = refusal.realm.replace(/["\\]/g, '\\$&').replace(/[^ -~]+/g, encodeURIComponent);
    res.setHeader('WWW-Authenticate', `Basic realm="${realm}", charset="UTF-8"`);
  }
  res.status(refusal.status).type('text').send(STATUS_CODES[refusal.status]);
}

/** Apache answers every fault with 500, an outage too. */
function asServerError(fault: unknown): Error {
  if (!(fault instanceof LdapError))
    return new Error(`Cannot decide on access: ${(fault as Error).message}`, { cause: fault });
  if (fault.status === 500) return fault;
  return Object.assign(new LdapError(fault.code, fault.message, { cause: fault }), { status: 500 });
}

/** Serves `SetHandler ldap-status`. As in Apache, any path is the page, except `/status.json` and `/health`. */
function statusPage(): RequestHandler {
  const router = ldapStatus({ guard: false }); // The Location's own rules have been met by now.
  return (req, res, next) => {
    const { url, path } = req;
    const ending = /\/(?:status\.json|health)$/.exec(path)?.[0] ?? '/';
    req.url = ending + url.replace(/^[^?]*/, '');
    router(req, res, (error?: unknown) => {
      req.url = url;
      next(error);
    });
  };
}
