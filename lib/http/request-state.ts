import type { IncomingMessage } from 'node:http';
import type { Directory } from '../directory/directory';
import type { Subject } from '../directory/subject';
import type { Route } from '../directory/views';
import { sharedKey } from '../process-wide';

const STATE = sharedKey('request');

/** What this package knows about one request. Its fields are private, so a logged request shows none of it. */
class RequestState {
  #route: Route | undefined;
  #logins: [Directory, Subject][] = [];

  get route(): Route | undefined {
    return this.#route;
  }

  set route(route: Route | undefined) {
    this.#route = route;
  }

  recordLogin(directory: Directory, subject: Subject): void {
    this.#logins.unshift([directory, subject]);
  }

  /** The user whom `directory` logged in on this request. */
  loginBy(directory: Directory): Subject | undefined {
    return this.#logins.find(([by]) => by === directory)?.[1];
  }

  get lastLogin(): Subject | undefined {
    return this.#logins[0]?.[1];
  }
}

export function stateOf(req: IncomingMessage): RequestState {
  return ((req as unknown as Record<symbol, RequestState | undefined>)[STATE] ??= new RequestState());
}
