'use strict';

// A directory whose users are in a rule's group through sub-groups, with devices and a group that none of them is in.

const samples = require('../../scripts/servers/sample-directory');
const { startOpenLdap } = require('../../scripts/servers/slapd-variants');
const { serverNamed } = require('../../test/support/directories');
const { standardAdapter } = require('../../test/support/directories/adapter');
const { startGateway } = require('../../test/support/gateway');
const { userNames } = require('./directory');

const USERS = 1000;
const TEAMS = 10;
const DEVICES = 20;
const NORMAL_ACCOUNT = 0x200;

const usersAt = (dnOf) =>
  userNames(0, USERS).map((name) => ({ dn: dnOf(name), username: name, password: samples.passwordOf(name) }));

/** `users` exist already. The first is the visitor, who is in no team and joins and leaves the rule's group. */
async function furnish(directory, users) {
  const { admin } = directory;
  const [visitor, ...staff] = users;
  const teams = [];
  for (let team = 0; team < TEAMS; team++) {
    const members = staff.filter((_, index) => index % TEAMS === team).map(({ dn }) => dn);
    teams.push(await directory.addGroup(`team${team}`, members));
  }
  const rule = await directory.addGroup('staff', teams);
  const hosts = await directory.addFolder('hosts', directory.suffix);
  const devices = Array.from({ length: DEVICES }, (_, index) => `cn=printer${index},${hosts}`);
  await admin.add(...devices.map((dn, index) => ({ dn, objectClass: 'device', cn: `printer${index}` })));
  const printers = await directory.addGroup('printers', devices.slice(1));

  /** Each call adds the member, or takes it out again. Calls wait for each other. */
  function toggle(group, member) {
    let isIn = Promise.resolve(false);
    const flip = (wasIn) => directory[wasIn ? 'removeMember' : 'addMember'](group, member).then(() => !wasIn);
    return () => (isIn = isIn.then(flip));
  }
  let edits = 0;
  return {
    ...{ users, visitor, rule, groups: directory.groups, pid: directory.server.pid },
    editDevice: () => admin.replace(devices[++edits % DEVICES], { description: `Edit ${edits}` }),
    editUnrelatedGroup: toggle(printers, devices[0]),
    joinOrLeave: toggle(rule, visitor.dn),
  };
}

async function startBusyOpenLdap() {
  const users = usersAt(samples.userDN);
  const server = await startOpenLdap(['memberof', 'syncprov'], {
    entries: [...samples.skeleton(), ...users.map(({ username }) => samples.person(username))],
    databaseConfig: ['index entryCSN eq'],
  });
  const directory = standardAdapter(server, { states: {} });
  const { options, stop } = directory;
  return { ...(await furnish(directory, users)), name: 'OpenLDAP', options, stop, traffic: server.traffic };
}

/** Samba keeps no counts, so a relay in front of it does. */
async function startBusySamba() {
  const directory = await serverNamed('Samba').start();
  const users = usersAt((name) => `CN=${name},${directory.people}`);
  await directory.admin.add(
    ...users.map(({ dn, username, password }) => ({
      dn,
      objectClass: 'user',
      sAMAccountName: username,
      unicodePwd: Buffer.from(`"${password}"`, 'utf16le'),
      userAccountControl: NORMAL_ACCOUNT,
    })),
  );
  const gateway = await startGateway(directory.server);
  return {
    ...(await furnish(directory, users)),
    name: 'Samba',
    options: (extra) => directory.optionsAt(gateway.url, extra),
    stop: () => gateway.stop().then(directory.stop),
    async traffic(work) {
      const requests = await gateway.requests(work);
      const count = (wanted) => requests.filter(({ operation }) => operation === wanted).length;
      return { binds: count('bind'), searches: count('search'), compares: count('compare') };
    },
  };
}

module.exports = { USERS, startBusyOpenLdap, startBusySamba };
