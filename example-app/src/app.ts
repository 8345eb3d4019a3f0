'use strict';

const path = require('node:path');
const express = require('express');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { apiRoutes } = require('./api');
const { siteRoutes } = require('./site');

/**
 * @param {object} config
 * @param {object} config.ldap the strategy's options
 * @param {string} config.adminGroup a group's DN
 * @param {string} config.sessionSecret
 * @param {object} [config.sessionStore] for express-session; memory by default
 * @param {object} [config.partnerTls] TLS settings for /api/partner alone; without them there is no such route
 * @returns the Express app, and the strategy for closing it
 */
function createApp(config) {
  const ldap = new LdapPooledStrategy({ realm: 'Example intranet', ...config.ldap });
  const app = express();
  app.disable('x-powered-by');
  app.use(express.static(path.join(__dirname, 'public')));
  app.use('/api', apiRoutes(ldap, config));
  app.use(siteRoutes(ldap, config));
  return { app, ldap };
}

module.exports = { createApp };
