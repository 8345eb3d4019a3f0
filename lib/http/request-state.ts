import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { Directory } from '../directory/directory';
import type { Subject } from '../directory/subject';
import type { Route } from '../directory/views';
import { hiddenField } from '../common/hidden-field';
import { processWide, sharedKey } from '../common/process-wide';
import type { Domain } from './context';

// Express gives each request a shape of its own, so every property that is added to one, or missed on it, is slow.

/** A class, for the reason given at BLANK in profile.ts. */
class RequestLogin {
  constructor(
    readonly directory: Directory,
    readonly subject: Subject,
    readonly earlier: RequestLogin | undefined,
  ) {}
}

class Requests {
  haveRoutes = false;
  readonly logins = hiddenField<IncomingMessage, RequestLogin>();
}

const ROUTE = sharedKey('route');
const requests = processWide('requests.2', () => new Requests());

/** Set once `NegotiateStrategy` has failed on a request. Passport may show it as the reason, being the first. */
export const negotiateFailure = hiddenField<IncomingMessage, object>();

/** A function, so that a logged request shows no settings. */
type Routed = Partial<Record<symbol, () => Route>>;

/** Fastify gives its hooks a wrapper, and middleware the request inside it. */
function unwrapped(req: IncomingMessage): IncomingMessage {
  return req instanceof Readable ? req : ((req as { raw?: IncomingMessage }).raw ?? req);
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

/** The user whom one of `domains`, or else any strategy, last logged in on this request. */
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
