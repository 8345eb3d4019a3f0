import type { RequestHandler } from 'express';
import { options } from '../config/checks';
import type { RouteOverrides } from '../config/connection-options';
import { ROUTE_CHECKS } from '../config/connection-settings';
import type { Route } from '../directory/views';
import { routeOf, setRoute } from './request-state';

/**
 * Middleware that changes the TLS and referral settings for the logins and rules that come after it on a
 * request. Certificates are read and checked now.
 *
 * @example app.use('/partner', ldapOverrides({ tls: { cert: 'partner.pem', key: 'partner.key' } }));
 */
export function ldapOverrides(overrides: RouteOverrides): RequestHandler {
  return overrideWith(overrides, '');
}

/** `name` is the option's path, for error messages. */
export function overrideWith(overrides: RouteOverrides, name: string): RequestHandler {
  const layer = options(ROUTE_CHECKS)(overrides, name);
  const alone: Route = [layer];
  const afterOthers = new WeakMap<Route, Route>();

  const extend = (route: Route): Route => {
    const extended = afterOthers.get(route) ?? [...route, layer];
    afterOthers.set(route, extended);
    return extended;
  };
  return (req, _res, next) => {
    const route = routeOf(req);
    setRoute(req, route ? extend(route) : alone);
    next();
  };
}
