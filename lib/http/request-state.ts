import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { Directory } from '../directory/directory';
import type { Subject } from '../directory/subject';
import type { Route } from '../directory/views';
import { hiddenField } from '../common/hidden-field';
import { processWide, sharedKey } from '../common/process-wide';
import type { Domain } from './context';

// Express gives each request its own V8 shape, so adding a property to one, or reading a missing one, is slow.

/** A class, because V8 learns to allocate a request's object literals in the old heap, which slows cached logins. */
class RequestLogin {
  constructor(
    readonly directory: Directory,
    readonly subject: Subject,
    readonly earlier: RequestLogin | undefined,
  ) {}
}

class Requests {
  /** False until any request has met an override, so that most applications skip the slow read of ROUTE. */
  haveRoutes = false;
  readonly logins = hiddenField<IncomingMessage, RequestLogin>();
}

const ROUTE = sharedKey('route');
const requests = processWide('requests.2', () => new Requests());

/**
 * Set once `NegotiateStrategy` has failed on a request. Passport shows only the first strategy's reason, so the
 * password strategy copies its own reason into this object.
 */
export const negotiateFailure = hiddenField<IncomingMessage, object>();

/** The route is wrapped in a function, so that logging a request does not print its TLS settings. */
type Routed = Partial<Record<symbol, () => Route>>;

/** Fastify passes a wrapper to hooks and the raw request to middleware. State is kept on the raw request. */
function unwrapped(req: IncomingMessage): IncomingMessage {
  if (req instanceof Readable) return req;
  return (req as { raw?: IncomingMessage }).raw ?? req;
}

/** The overrides that a request has passed through. */
export function routeOf(req: IncomingMessage): Route | undefined {
  return requests.haveRoutes ? (unwrapped(req) as unknown as Routed)[ROUTE]?.() : undefined;
}

export function setRoute(req: IncomingMessage, route: Route): void {
  requests.haveRoutes = true;
  (unwrapped(req) as unknown as Routed)[ROUTE] = () => route;
}

export function recordLogin(req: IncomingMessage, directory: Directory, subject: Subject): void {
  const key = unwrapped(req);
  requests.logins.set(key, new RequestLogin(directory, subject, requests.logins.get(key)));
}

/** The user who last logged in on this request, through one of `domains` if they are given. */
export function lastLogin(req: IncomingMessage, domains?: readonly Domain[]): Subject | undefined {
  for (let login = requests.logins.get(unwrapped(req)); login; login = login.earlier) {
    const { directory, subject } = login;
    if (!domains || domains.some((domain) => domain.directory === directory)) return subject;
  }
  return undefined;
}

/** An adapter or a test may make a request that has no socket. */
export function hasHungUp(req: Partial<IncomingMessage>): boolean {
  return req.socket?.destroyed === true;
}
