'use strict';

// An Express application behind apacheRouter, and requests that are sent exactly as written.

const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const path = require('node:path');
const express = require('express');
const { apacheRouter } = require('passport-ldap-pooled/apache');
const { createScratch } = require('../../scripts/servers/scratch');
const { PEOPLE, SERVICE, passwordOf } = require('../../scripts/servers/sample-directory');

let scratch;
let folderCount = 0;
const cleanups = [];

/** Writes `files` into a new folder, and returns its path. */
function writeFolder(files) {
  scratch ??= createScratch('httpd-conf');
  const folder = scratch.path(String(++folderCount));
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), content);
  }
  return folder;
}

/** The router for the text of a configuration, with its `warnings`. `files` lie beside it. */
function routerFor(config, { files, ...options } = {}) {
  const file = path.join(writeFolder({ ...files, 'site.conf': config }), 'site.conf');
  const warnings = [];
  const router = apacheRouter(file, { onWarning: (message) => warnings.push(message), ...options });
  cleanups.push(() => router.close());
  return Object.assign(router, { warnings });
}

/** Serves a configuration. Whatever `setUp` does not answer gets 200, with the user and the variables. */
async function startSite(config, { setUp = (app, router) => app.use(router), ...options } = {}) {
  const router = routerFor(config, options);
  const app = express();
  setUp(app, router);
  app.use((req, res) => res.json({ user: req.user, locals: res.locals }));
  // eslint-disable-next-line no-unused-vars -- Express knows an error handler by its four parameters
  app.use((error, _req, res, _next) =>
    res.status(error.status ?? 500).json({ ...error, message: error.message }),
  );
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  cleanups.push(() => server.close().closeAllConnections());
  return { router, warnings: router.warnings, ...clientOf(server.address().port) };
}

async function stopSites() {
  await Promise.all(cleanups.splice(0).map((cleanup) => cleanup()));
}

/** A user is a sample uid, `name:password`, or `null` for none. */
function clientOf(port) {
  async function send(target, user, options) {
    const auth = user && (user.includes(':') ? user : `${user}:${passwordOf(user)}`);
    const request = http.request({ host: '127.0.0.1', port, path: target, auth, ...options }).end();
    const [response] = await once(request, 'response');
    const text = Buffer.concat(await response.toArray()).toString();
    const isJson = text !== '' && /json/.test(response.headers['content-type']);
    return { status: response.statusCode, headers: response.headers, text, body: isJson && JSON.parse(text) };
  }
  const status = async (...request) => (await send(...request)).status;

  /** The statuses for nobody, alice, bob and carol. */
  const statuses = async (target, options) =>
    (await Promise.all([null, 'alice', 'bob', 'carol'].map((user) => status(target, user, options)))).join(
      ' ',
    );
  return { send, status, statuses };
}

const location = (where, ...lines) => `<Location ${where}>\n${lines.join('\n')}\n</Location>\n`;
const block = (name, ...lines) => `<${name}>\n${lines.join('\n')}\n</${name.split(' ')[0]}>\n`;

const BASIC = 'AuthType Basic\nAuthName "Sample"\nAuthBasicProvider ldap';

const ldapLines = (serverUrl, query = '?uid') =>
  [
    `AuthLDAPURL "${serverUrl}/${PEOPLE}${query}"`,
    `AuthLDAPBindDN "${SERVICE.bindDN}"`,
    `AuthLDAPBindPassword "${SERVICE.bindPassword}"`,
  ].join('\n');

const loginLines = (...directory) => `${BASIC}\n${ldapLines(...directory)}`;

module.exports = {
  BASIC,
  block,
  clientOf,
  ldapLines,
  location,
  loginLines,
  routerFor,
  startSite,
  stopSites,
  writeFolder,
};
