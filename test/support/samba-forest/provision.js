'use strict';

// Makes the controllers' databases. That is slow, so each set is made once in a run and then copied.
// FOREST_CACHE names a folder that keeps them between runs. Empty it when this file or Samba changes.

const fs = require('node:fs');
const path = require('node:path');
const { run } = require('../../../scripts/system/run');
const { eventually } = require('../eventually');
const { asOptions } = require('../samba');
const { sambaAccounts } = require('../samba-accounts');
const { ADMIN_PASSWORD, DC1, DC2, DC3, FOLDER } = require('./layout');
const { startController } = require('./servers');

const SNAPSHOTS = process.env.FOREST_CACHE ?? '/run/forest-snapshots';
const AS_ADMIN = `-UAdministrator%${ADMIN_PASSWORD}`;

const sambaTool = (...args) => run('samba-tool', args.flat());
const copy = (from, to) => run('cp', ['--archive', '--sparse=always', '--no-target-directory', from, to]);
const remove = (folder) => fs.rmSync(folder, { recursive: true, force: true });

/** The arguments that put a new controller in its own folder and on its own address. */
function placeFor({ shortName, host, folder }) {
  fs.mkdirSync(`${folder}/run`, { recursive: true });
  fs.writeFileSync(`${folder}/empty.conf`, '');
  return [
    ...[`--targetdir=${folder}`, '-s', `${folder}/empty.conf`],
    ...asOptions({
      'netbios name': shortName,
      interfaces: `${host}/8`,
      'bind interfaces only': 'yes',
      'pid directory': `${folder}/run`,
      'ncalrpc dir': `${folder}/run/ncalrpc`,
      'winbindd socket directory': `${folder}/run/winbindd`,
      'log file': `${folder}/run/samba.log`,
      'server services': 'ldap cldap kdc dns rpc drepl kcc s3fs winbindd',
    }),
  ];
}

async function whileRunning(controllers, work) {
  const running = await Promise.all(controllers.map((controller) => startController(controller)));
  try {
    await work(...running);
  } finally {
    await Promise.all(running.map((controller) => controller.stop()));
  }
}

/** Makes `to` fetch what `from` has, even while replication is held. */
function pull(to, from, partition = to.suffix) {
  return sambaTool(
    'drs',
    'replicate',
    to.name,
    from.name,
    partition,
    '--sync-forced',
    AS_ADMIN,
    '-s',
    to.config,
  );
}

async function createDomain(controller) {
  const { domain, realm, shortName, host, config } = controller;
  await sambaTool(
    ['domain', 'provision', '--server-role=dc', `--host-name=${shortName}`, `--host-ip=${host}`],
    [`--domain=${domain}`, `--realm=${realm}`, `--adminpass=${ADMIN_PASSWORD}`],
    placeFor(controller),
  );
  await run('samba_spnupdate', ['-s', config]);
  await whileRunning([controller], async (running) => (await sambaAccounts(running)).addUser('web'));
}

function addReplica() {
  const { realm, suffix, host, config } = DC2;
  return whileRunning([DC1], async () => {
    await sambaTool('domain', 'join', realm, 'DC', `--server=${DC1.name}`, AS_ADMIN, placeFor(DC2));
    for (const name of [DC2.shortName, '@']) {
      await sambaTool('dns', 'add', DC1.host, realm, name, 'A', host, AS_ADMIN, '-s', DC1.config);
    }
    await run('samba_spnupdate', ['-s', config]);
    await whileRunning([DC2], async () => {
      const addRecords = [`--current-ip=${host}`, '--use-samba-tool', `--rpc-server-ip=${DC1.host}`];
      // Until it has the new records, DC2 denies its own name, so any of these may fail at first.
      const retry = (step) => eventually(step, { timeoutMs: 120_000 });
      await retry(() => run('samba_dnsupdate', ['-s', config, ...addRecords]));
      for (const zones of ['DomainDnsZones', 'ForestDnsZones']) {
        await retry(() => pull(DC2, DC1, `DC=${zones},${suffix}`));
      }
      await retry(() => pull(DC1, DC2));
      await retry(() => pull(DC2, DC1));
    });
  });
}

async function addPartner(corpControllers) {
  await createDomain(DC3);
  await whileRunning([...corpControllers, DC3], async (dc1) => {
    await dc1.sambaTool(
      ...['domain', 'trust', 'create', DC3.realm, '--type=forest', '--direction=both'],
      ...['--create-location=both', `-UAdministrator@PARTNER.TEST%${ADMIN_PASSWORD}`],
    );
    if (corpControllers.includes(DC2)) await pull(DC2, DC1);
  });
}

/** Fills FOLDER with new copies of the controllers that `replica` and `partner` ask for. DNS must be running. */
async function provision({ replica, partner }) {
  const snapshot = path.join(SNAPSHOTS, `corp${replica ? '+replica' : ''}${partner ? '+partner' : ''}`);
  remove(FOLDER);
  if (fs.existsSync(snapshot)) return copy(snapshot, FOLDER);

  if (partner) {
    await provision({ replica });
    await addPartner(replica ? [DC1, DC2] : [DC1]);
  } else if (replica) {
    await provision({});
    await addReplica();
  } else {
    await createDomain(DC1);
  }

  // Another run may share the cache. It sees a whole snapshot or none, and the first to finish is kept.
  fs.mkdirSync(SNAPSHOTS, { recursive: true });
  const draft = fs.mkdtempSync(`${snapshot}-draft-`);
  await copy(FOLDER, draft);
  await fs.promises.rename(draft, snapshot).catch(() => remove(draft));
}

module.exports = { provision, pull };
