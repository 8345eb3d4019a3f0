'use strict';

const fs = require('node:fs');
const path = require('node:path');
const { startDaemon } = require('./daemon');
const { LOOPBACK, freePort, retryOnPortClash } = require('./ports');
const { createScratch } = require('./scratch');

const MODULES = [
  'mpm_event',
  'authn_core',
  'authz_core',
  'authz_host',
  'authz_user',
  'access_compat',
  'auth_basic',
  'ldap',
  'authnz_ldap',
  'alias',
  'dir',
  'env',
  'headers',
];

function httpdConfig(folder, port, modules, body) {
  const lines = [
    `ServerRoot "${folder}"`,
    `DefaultRuntimeDir "${folder}"`,
    `DocumentRoot "${folder}/htdocs"`,
    `ServerName ${LOOPBACK}`,
    `Listen ${LOOPBACK}:${port}`,
    ...(process.getuid() === 0 ? ['User www-data', 'Group www-data'] : []),
    ...modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`),
    'FallbackResource /index.html',
    body,
    // Last, so that they hold even if the body is a whole server's configuration.
    `PidFile "${folder}/httpd.pid"`,
    `ErrorLog "${folder}/output.log"`,
  ];
  return `${lines.join('\n')}\n`;
}

/**
 * Starts Debian's Apache on loopback with mod_ldap and `config`, the text of further directives.
 * `files` maps paths under the document root to their content; any other path is answered with /index.html.
 */
async function startApache({ config = '', files = {}, modules = [] } = {}) {
  const scratch = createScratch('apache');
  fs.chmodSync(scratch.folder, 0o755); // Apache's workers give up root.
  for (const [name, content] of Object.entries({ 'index.html': 'ok', ...files })) {
    const file = scratch.path(path.join('htdocs', name));
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, content);
  }

  return retryOnPortClash(async () => {
    const port = await freePort();
    const configFile = scratch.path('httpd.conf');
    fs.writeFileSync(configFile, httpdConfig(scratch.folder, port, [...MODULES, ...modules], config));
    const daemon = await startDaemon({
      scratch,
      command: '/usr/sbin/apache2',
      args: ['-f', configFile, '-DFOREGROUND'],
      isReady: (log) => log().includes('resuming normal operations'),
    });
    return { ...daemon, port, url: `http://${LOOPBACK}:${port}` };
  });
}

module.exports = { startApache };
