import path from 'node:path';
import express, { type Express } from 'express';
import { LdapPooledStrategy } from 'passport-ldap-pooled';
import { apiRoutes } from './api';
import type { Config } from './config';
import { loginLimit } from './login-limit';
import { siteRoutes } from './site';

/** Returns the Express app, and the strategy for closing it. */
export function createApp(config: Config): { app: Express; ldap: LdapPooledStrategy } {
  const ldap = new LdapPooledStrategy({ realm: 'Example intranet', ...config.ldap });
  const limit = loginLimit(); // one count for the forms and for Basic
  const app = express();
  app.disable('x-powered-by');
  app.set('trust proxy', 'loopback'); // or all the clients of a proxy would share one limit
  app.use(express.static(path.join(__dirname, '../public')));
  app.use('/api', apiRoutes(ldap, limit, config));
  app.use(siteRoutes(ldap, limit, config));
  return { app, ldap };
}
