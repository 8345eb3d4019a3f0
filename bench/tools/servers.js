'use strict';

const { fork } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { startApache } = require('../../scripts/servers/apache');
const { passwordOf } = require('../../scripts/servers/sample-directory');
const { createScratch } = require('../../scripts/servers/scratch');
const { OUTSIDER, userName, userNames } = require('./directory');
const { USERS, basicHeaders, expectStatus } = require('./load');
const { benchNode } = require('./runtime');
const { memoryBytes } = require('./usage');

const CACHE_OFF = { cache: { entries: 0 }, opCache: { entries: 0 } };

/** Runs a script of this folder, which sends its port when it is ready and ends when we do. */
async function startChild(script, settings) {
  const child = fork(path.join(__dirname, script), [JSON.stringify(settings)], {
    execPath: benchNode(settings.node),
    execArgv: [...process.execArgv, '--expose-gc'],
    env: { ...process.env, NODE_ENV: 'production' },
  });
  const exited = once(child, 'exit');
  const answer = async () => {
    const [message] = await Promise.race([once(child, 'message'), exited]);
    if (!child.connected) throw new Error(`${script} has ended.`);
    return message;
  };
  const stop = () => (child.connected && child.disconnect(), exited);
  return { port: await answer(), pid: child.pid, ask: (question) => (child.send(question), answer()), stop };
}

async function checked(server, { checksLogin = true, group }) {
  await expectStatus(server, 200, userName(0));
  if (checksLogin) await expectStatus(server, 401, userName(0), 'wrong');
  if (group) await expectStatus(server, [401, 403], OUTSIDER);
  return server;
}

async function launchApp(name, settings) {
  const { port, pid, ask, stop } = await startChild('apps.js', settings);
  const url = `http://127.0.0.1:${port}/`;
  return {
    name,
    url,
    pid,
    stop,
    heapBytes: () => ask('heapBytes'),
    lastAcceptedAt: () => ask('lastAcceptedAt'),
    memoryBytes: () => memoryBytes(pid),
  };
}

/** Starts one of the apps in apps.js as a process of its own. `settings` has `app`, `options`, `group` and `node`. */
async function startApp(name, settings) {
  const server = await launchApp(name, settings);
  return checked(server, { ...settings, checksLogin: settings.options !== undefined });
}

/** Every user logs in once, and the load then carries their cookies. */
async function startSessionApp(name, settings) {
  const server = await launchApp(name, { ...settings, app: 'session' });
  const headersFor = async (username, password = passwordOf(username)) => {
    const response = await fetch(`${server.url}login`, {
      method: 'POST',
      headers: basicHeaders(username, password),
    });
    await response.arrayBuffer();
    return { cookie: response.headers.get('set-cookie')?.split(';')[0] ?? '' };
  };
  const cookies = [];
  for (const username of userNames(0, USERS)) cookies.push((await headersFor(username)).cookie);
  return checked({ ...server, headersFor, cookies }, settings);
}

const protectedLocation = ({ url, bindDN, bindPassword }, group) => `
  <Location />
    AuthType Basic
    AuthName bench
    AuthBasicProvider ldap
    AuthLDAPURL "${url}"
    AuthLDAPBindDN "${bindDN}"
    AuthLDAPBindPassword "${bindPassword}"
    Require ${group ? `ldap-group ${group}` : 'valid-user'}
  </Location>`;

/** Express behind `apacheRouter`, with the section that Apache gets. */
function startApacheRouter(name, settings) {
  const file = createScratch('httpd-conf').path('httpd.conf');
  fs.writeFileSync(file, protectedLocation(settings.options, settings.group));
  return startApp(name, { ...settings, app: 'apacheRouter', file });
}

/** Apache with mod_ldap in front of a two-byte file, with no access log and no limit on keep-alive. */
async function startHttpd(name, { options, isCached, group }) {
  const { tls } = options;
  const entries = isCached ? 1024 : 0;
  const apache = await startApache({
    files: tls && { 'ca.pem': fs.readFileSync(tls.ca) }, // Apache's workers cannot read it where it is
    config: `
      MaxKeepAliveRequests 0
      ThreadsPerChild 64
      MaxRequestWorkers 256
      MaxSpareThreads 256
      LDAPSharedCacheSize 10000000
      LDAPCacheEntries ${entries}
      LDAPOpCacheEntries ${entries}
      ${tls ? 'LDAPTrustedGlobalCert CA_BASE64 htdocs/ca.pem' : ''}
      <Location />
        FallbackResource disabled
      </Location>
      ${protectedLocation(options, group)}`,
  });
  const memory = () => memoryBytes(apache.pid());
  return checked(
    { name, url: `${apache.url}/index.html`, stop: apache.stop, memoryBytes: memory },
    { group },
  );
}

/** A relay to a loopback port that holds each reply back. */
async function startSlowLink(port, delayMs) {
  const child = await startChild('slow-link.js', { port, delayMs });
  return { url: `ldap://127.0.0.1:${child.port}`, stop: child.stop };
}

module.exports = { CACHE_OFF, startApacheRouter, startApp, startHttpd, startSessionApp, startSlowLink };
