'use strict';

// Real Active Directory forests, with DNS and Kerberos, for the tests in test/interop/forest. Those run in
// namespaces of their own (see runner.js), where names such as corp.test resolve and nothing else can be reached.

const { passwordOf } = require('../../../scripts/servers/sample-directory');
const { sambaAccounts } = require('../samba-accounts');
const { DC1, DC2, DC3, WEB_HOST } = require('./layout');
const { provision, pull } = require('./provision');
const { startController, startDns } = require('./servers');

/** For the `beforeAll` that calls `startForests`, which may have to provision them. */
const FOREST_TIMEOUT_MS = 600_000;
const GLOBAL_CATALOG = 0x1;
const DISABLE_INBOUND_REPLICATION = 0x2;

async function setOptions({ admin }, options) {
  const [{ dsServiceName }] = await admin.search('', { scope: 'base', attributes: ['dsServiceName'] });
  await admin.replace(dsServiceName, { options });
}

/** A domain acts through its first controller. */
function domainOf(controllers) {
  const [first, second] = controllers;
  const setEverywhere = (options) => Promise.all(controllers.map((each) => setOptions(each, options)));
  return {
    ...first,
    controllers,
    service: { bindDN: `web@${first.realm}`, bindPassword: passwordOf('web') },
    holdReplication: () => setEverywhere(GLOBAL_CATALOG | DISABLE_INBOUND_REPLICATION),
    releaseReplication: () => setEverywhere(GLOBAL_CATALOG),
    /** Brings both controllers up to date now. Replication that is held stays so. */
    async replicate() {
      await pull(second, first);
      await pull(first, second);
    },
  };
}

/**
 * Starts CORP (corp.test) on dc1.corp.test. `replica` adds dc2.corp.test. `partner` adds the forest PARTNER
 * (partner.test) on dc3.partner.test, with a trust both ways. Every call gives fresh data; `stop` before the next.
 *
 * Domains and controllers have the methods of `startSamba`. `pause` makes a controller hang. `settings` are
 * smb.conf's, and `altNames`, such as 'DNS:corp.test', go into every controller's certificate.
 */
async function startForests({ replica = false, partner = false, settings, altNames } = {}) {
  if (!process.env.FOREST_ISOLATED) {
    throw new Error('Forests start only for tests in test/interop/forest, or under isolated-node.sh.');
  }
  const wanted = [DC1, replica && DC2, partner && DC3].filter(Boolean);
  const dns = await startDns(wanted);
  const running = [dns];
  const stop = () => Promise.all(running.map((server) => server.stop()));

  async function start(controller) {
    const server = await startController(controller, { settings, altNames });
    running.push(server);
    return { ...server, ...(await sambaAccounts(server)) };
  }

  try {
    await provision({ replica, partner });
    const controllers = await Promise.all(wanted.map(start));
    const domain = (name) => domainOf(controllers.filter((each) => each.domain === name));
    return { corp: domain('CORP'), partner: partner ? domain('PARTNER') : undefined, dns, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

module.exports = { FOREST_TIMEOUT_MS, WEB_HOST, startForests };
