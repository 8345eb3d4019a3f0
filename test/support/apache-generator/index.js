'use strict';

// Gives generated sites and their requests to real Apache and to apacheRouter, and compares who gets in.

const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const path = require('node:path');
const express = require('express');
const { startApache } = require('../../../scripts/servers/apache');
const { createScratch } = require('../../../scripts/servers/scratch');
const { block, clientOf, loginLines } = require('../apache-site');
const { generateSite } = require('./sites');

const MODULES = [
  'actions',
  'mime',
  'negotiation',
  'proxy',
  'proxy_http',
  'rewrite',
  'speling',
  'userdir',
  'vhost_alias',
];
const SITES_PER_APACHE = 100;
const SERVER_LINES = [
  'FallbackResource disabled',
  'TypesConfig /dev/null',
  'AddType text/plain .html .php .txt .css',
  'MaxKeepAliveRequests 0',
  'LogLevel crit mpm_event:notice',
];

async function listen(handler) {
  const server = http.createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { port: server.address().port, stop: () => server.close().closeAllConnections() };
}

/** Writes the tree and the file, and returns the virtual host that gives them to Apache. */
function install(site) {
  for (const entry of site.entries) {
    if (entry.endsWith('/')) fs.mkdirSync(entry, { recursive: true });
    else fs.writeFileSync(entry, '');
  }
  fs.writeFileSync(site.file, site.text);
  const lines = site.htaccess
    ? [`DocumentRoot ${site.root}`, block(`Directory ${site.root}`, 'AllowOverride All')]
    : [`Include ${site.file}`];
  return block('VirtualHost *', `ServerName ${site.host}`, ...lines);
}

/** Starts a router for a site, whose tree is on this machine. */
function withTree(apacheRouter) {
  return ({ file, htaccess, root }) => apacheRouter(file, { htaccess, documentRoot: root, onWarning() {} });
}

/** Starts a router as on a machine that has only the file. `warnsOfFolders` says whether it warned of that. */
function withoutTree(apacheRouter) {
  return ({ text, htaccess, top }) => {
    const file = `${top}/elsewhere.conf`;
    fs.writeFileSync(file, text.replaceAll(top, `${top}-elsewhere`));
    const warnings = [];
    const router = apacheRouter(file, { htaccess, onWarning: (message) => warnings.push(message) });
    const warnsOfFolders = warnings.some((message) => message.includes('folders that do not exist'));
    return Object.assign(router, { warnsOfFolders });
  };
}

/** Adds one site's results to `tally`. `ask` sends a request to the router that is given. */
async function judge(site, answers, startRouter, ask, tally) {
  let router;
  try {
    router = startRouter(site);
  } catch (error) {
    if (error.name !== 'ApacheConfigError') throw error;
    tally.stopped.push({ seed: site.seed, message: error.message });
    return;
  }
  for (const [at, request] of site.requests.entries()) {
    const apache = answers[at];
    const isRefused = apache.status === 401 || apache.status === 403;
    if (!isRefused && apache.status >= 300) continue;

    const { status } = await ask(router, request);
    const finding = { seed: site.seed, ...request, apache: apache.status, router: status };
    tally[isRefused ? 'refusedByApache' : 'servedByApache']++;
    if (status >= 500) tally.faults.push(finding);
    else if (isRefused && status === 200)
      tally.wronglyAdmitted.push({ ...finding, isWarned: router.warnsOfFolders });
    else if (!isRefused && status !== 200) tally.refusedMore.push(finding);
  }
  await router.close();
}

/**
 * Runs `count` sites past Apache and past each of `routers`, which maps names to what `withTree` returns.
 * Returns a tally for each name, and the text of each site by its seed.
 */
async function compareWithApache({ seed, count, directoryUrl, routers }) {
  const scratch = createScratch('generated-sites');
  fs.chmodSync(scratch.folder, 0o755); // Apache's workers give up root.
  const backend = await listen((_req, res) => res.end());
  let current;
  const app = express()
    .set('env', 'test')
    .use((req, res, next) => current(req, res, next))
    .use((_req, res) => res.end());
  const application = await listen(app);
  const ask = (router, { path, user, method }) => {
    current = router;
    return clientOf(application.port).send(path, user, { method });
  };

  const texts = new Map();
  const tallies = {};
  for (const name of Object.keys(routers)) {
    const counts = { refusedByApache: 0, servedByApache: 0 };
    tallies[name] = { ...counts, stopped: [], wronglyAdmitted: [], refusedMore: [], faults: [] };
  }

  const siteNumbered = (number) => {
    const top = scratch.path(`s${number}`);
    const login = loginLines(directoryUrl);
    const site = generateSite(`${seed} ${number}`, {
      top,
      backend: `http://127.0.0.1:${backend.port}`,
      login,
    });
    texts.set(site.seed, site.text.replaceAll(login, '# login').replaceAll(top, '/top'));
    const file = site.htaccess ? path.join(site.root, site.htaccess, '.htaccess') : `${top}/site.conf`;
    return { ...site, top, file, host: `s${number}.test` };
  };

  async function runBatch(sites) {
    const config = [...SERVER_LINES, ...sites.map(install)].join('\n');
    const apache = await startApache({ config, modules: MODULES });
    try {
      for (const site of sites) {
        const answers = [];
        for (const { path, user, method } of site.requests)
          answers.push(
            await clientOf(apache.port).send(path, user, { method, headers: { host: site.host } }),
          );
        for (const [name, startRouter] of Object.entries(routers))
          await judge(site, answers, startRouter, ask, tallies[name]);
      }
    } finally {
      await apache.stop();
    }
  }

  try {
    for (let first = 0; first < count; first += SITES_PER_APACHE) {
      const length = Math.min(SITES_PER_APACHE, count - first);
      await runBatch(Array.from({ length }, (_, at) => siteNumbered(first + at)));
    }
  } finally {
    backend.stop();
    application.stop();
    scratch.remove();
  }
  return { tallies, texts };
}

module.exports = { compareWithApache, withoutTree, withTree };
