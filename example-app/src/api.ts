// Routes for programs: HTTP Basic on every request, no session. The cache makes that cheap.

import { type NextFunction, type Request, type RequestHandler, type Response, Router } from 'express';
import { ldapOverrides, type LdapPooledStrategy } from 'passport-ldap-pooled';
import type { Config } from './config';
import { describeError } from './errors';

function whoAmI({ user }: Request, res: Response): void {
  res.json({ username: user?.username, displayName: user?.displayName, dn: user?.dn });
}

function sendError(error: unknown, _req: Request, res: Response, next: NextFunction): void {
  if (res.headersSent) {
    next(error);
    return;
  }
  const { status, message } = describeError(error);
  res.status(status).json({ error: message });
}

export function apiRoutes(ldap: LdapPooledStrategy, limit: RequestHandler, config: Config): Router {
  const { adminGroup, partnerTls } = config;
  const router = Router();
  router.use(limit);
  router.get('/me', ldap.basicAuth(), whoAmI);
  router.get('/admin', ldap.basicAuth({ group: adminGroup }), whoAmI);

  // This route talks to the directory under its own TLS settings, and so has its own connections and cache.
  if (partnerTls) router.get('/partner', ldapOverrides({ tls: partnerTls }), ldap.basicAuth(), whoAmI);

  router.use(sendError);
  return router;
}
