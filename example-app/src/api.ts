'use strict';

// Routes for programs: HTTP Basic on every request, no session. The cache makes that cheap.

const { Router } = require('express');
const { ldapOverrides } = require('passport-ldap-pooled');
const { describeError } = require('./errors');

function whoAmI(req, res) {
  const { username, displayName, dn } = req.user;
  res.json({ username, displayName, dn });
}

function apiRoutes(ldap, { adminGroup, partnerTls }) {
  const router = Router();
  router.get('/me', ldap.basicAuth(), whoAmI);
  router.get('/admin', ldap.basicAuth({ group: adminGroup }), whoAmI);

  // This route talks to the directory under its own TLS settings, and so has its own connections and cache.
  if (partnerTls) router.get('/partner', ldapOverrides({ tls: partnerTls }), ldap.basicAuth(), whoAmI);

  router.use((error, req, res, next) => {
    if (res.headersSent) return next(error);
    const { status, message } = describeError(error);
    res.status(status).json({ error: message });
  });
  return router;
}

module.exports = { apiRoutes };
