import { STATUS_CODES } from 'node:http';
import type { RequestHandler, Response } from 'express';
import { LdapError } from '../../index';
import type { Clients } from './access/client';
import type { Policies } from './access/policies';
import type { Policy } from './access/policy';
import { type Refusal, Visit } from './access/visit';
import { readingsOf } from './paths/readings';
import { type StatusPage, statusPage } from './status-page';
import type { Strategies } from './strategies/strategies';

/** The middleware: it answers 400, 401 or 403, hands on a fault, or lets the request pass. */
export function enforce(policies: Policies, strategies: Strategies, clients: Clients): RequestHandler {
  let serveStatus: StatusPage | undefined;

  return (req, res, next) => {
    const readings = readingsOf(req);
    if (!readings) {
      refuse(res, { status: 400 });
      return;
    }
    const applying = policies.for(readings, req.method);
    const visit = new Visit(req, res, strategies, clients);

    const conclude = (refusal: Refusal | undefined): void => {
      if (refusal) {
        refuse(res, refusal);
        return;
      }
      if (visit.user) {
        Object.assign(req, { user: visit.user.profile });
        Object.assign(res.locals, visit.user.variables);
      }
      if (applying[0]?.statusPage) (serveStatus ??= statusPage())(req, res, next);
      else next();
    };
    firstRefusal(visit, applying)
      .then(conclude)
      .catch((fault: unknown) => next(asServerError(fault)));
  };
}

async function firstRefusal(visit: Visit, policies: Policy[]): Promise<Refusal | undefined> {
  for (const policy of policies) {
    const refusal = await visit.refusalBy(policy);
    if (refusal) return refusal;
  }
  return undefined;
}

function refuse(res: Response, refusal: Refusal | { status: 400 }): void {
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
