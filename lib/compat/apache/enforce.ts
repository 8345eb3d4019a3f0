import { STATUS_CODES } from 'node:http';
import type { Request, RequestHandler, Response } from 'express';
import { LdapError } from '../../index';
import { andThen, type MaybeAsync, settle } from '../../maybe-async';
import type { CompiledPolicy, Refusal } from './access/compiled-policy';
import type { Policies } from './access/policies';
import { Visit } from './access/visit';
import { type StatusPage, statusPage } from './status-page';

/** The middleware: it answers 400, 401 or 403, hands on a fault, or lets the request pass. */
export function enforce(policies: Policies, observe: ((req: Request) => void) | undefined): RequestHandler {
  let serveStatus: StatusPage | undefined;

  return (req, res, next) => {
    const visit = new Visit(req, res);
    let applying: CompiledPolicy[] | undefined;
    const decide = (): MaybeAsync<Refusal | undefined> => {
      observe?.(req);
      applying = policies.for(req);
      return applying ? firstRefusal(visit, applying, 0) : { status: 400 };
    };
    const conclude = (refusal: Refusal | undefined): boolean => {
      if (refusal) refuse(res, refusal);
      else visit.publish();
      return !refusal;
    };
    settle(
      () => andThen(decide(), conclude),
      (isAdmitted) => {
        if (!isAdmitted) return;
        if (applying?.[0]?.servesStatus) (serveStatus ??= statusPage())(req, res, next);
        else next();
      },
      (fault) => next(asServerError(fault)),
    );
  };
}

function firstRefusal(visit: Visit, policies: CompiledPolicy[], at: number): MaybeAsync<Refusal | undefined> {
  const policy = policies[at];
  return (
    policy && andThen(policy.refusalOf(visit), (refusal) => refusal ?? firstRefusal(visit, policies, at + 1))
  );
}

function refuse(res: Response, refusal: Refusal): void {
  if (res.headersSent) return; // a timeout middleware answered while the directory was thinking
  if (refusal.status === 401) res.setHeader('WWW-Authenticate', challengeFor(refusal.realm));
  res.status(refusal.status).type('text').send(STATUS_CODES[refusal.status]);
}

/** Clients disagree on how to read a header that is not ASCII, so other characters are percent-encoded. */
function challengeFor(realm: string): string {
  const quoted = realm.replace(/["\\]/g, '\\$&').replace(/[^ -~]+/g, encodeURIComponent);
  return `Basic realm="${quoted}", charset="UTF-8"`;
}

/** Apache answers an outage with 500. Whatever was thrown, `next` gets an Error: nothing else would stop the request. */
function asServerError(fault: unknown): Error {
  if (!(fault instanceof LdapError)) {
    const message = (fault as Partial<Error> | undefined)?.message ?? String(fault);
    return new Error(`Cannot decide on access: ${message}`, { cause: fault });
  }
  if (fault.status === 500) return fault;
  return Object.assign(new LdapError(fault.code, fault.message, { cause: fault }), { status: 500 });
}
