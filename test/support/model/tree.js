'use strict';

// The part of a directory that the model edits, as its administrator reads it. DNs are in lower case.

const ACCOUNT_DISABLE = 0x2;
const LOCK_ATTRIBUTES = ['pwdAccountLockedTime', 'nsAccountLock', 'userAccountControl'];

const isUnder = (dn, folder) => dn.endsWith(`,${folder}`);

function valuesOf(entry, name) {
  const key = Object.keys(entry).find((found) => found.toLowerCase() === name.toLowerCase());
  return [entry[key] ?? []].flat().map((value) => value.toLowerCase());
}

/** A user's surname is a serial number, by which `passwords` knows them through any rename. */
async function readTree({ admin, loginAttribute }, root, passwords) {
  const attributes = ['objectClass', 'sn', 'title', 'member', 'memberOf', loginAttribute, ...LOCK_ATTRIBUTES];
  const entries = (await admin.search(root, { attributes }))
    .map((entry) => ({
      dn: entry.dn.toLowerCase(),
      spelling: entry.dn,
      get: (name) => valuesOf(entry, name),
    }))
    .sort((one, other) => (one.dn < other.dn ? -1 : 1));
  const ofClass = (...classes) =>
    entries.filter(({ get }) => get('objectClass').some((c) => classes.includes(c)));

  return {
    folders: ofClass('organizationalunit').filter(({ dn }) => dn !== root),
    devices: ofClass('device'),
    groups: ofClass('groupofnames', 'group').map((entry) => ({
      ...entry,
      members: entry.get('member').filter(Boolean).sort(),
    })),
    users: ofClass('inetorgperson', 'user').map(({ get, ...entry }) => ({
      ...entry,
      serial: get('sn')[0],
      names: get(loginAttribute),
      title: get('title')[0],
      memberOf: get('memberOf').sort(),
      password: passwords.get(get('sn')[0]),
      isDisabled:
        get('pwdAccountLockedTime').length > 0 ||
        get('nsAccountLock').includes('true') ||
        (Number(get('userAccountControl')[0]) & ACCOUNT_DISABLE) !== 0,
    })),
  };
}

/** The folders and names that edits and questions draw on. They are few, so that entries take each other's places. */
function layoutUnder(root) {
  const [people, former, groups, spare, hosts] = ['people', 'former', 'groups', 'spare', 'hosts'].map(
    (ou) => `ou=${ou},${root}`,
  );
  return {
    ...{ root, people, former, groups, spare, hosts },
    subFolder: 'north',
    userNames: ['ann', 'ben', 'cat', 'dan', 'eve', 'fay', 'gus', 'hal'],
    groupNames: ['admins', 'banned', 'cooks', 'drivers', 'editors'],
    /** Groups of devices, until an edit gives them a user or puts them into another group. */
    unrelatedNames: ['printers', 'scanners'],
    titles: ['cook', 'chief', 'waiter'],
  };
}

module.exports = { isUnder, layoutUnder, readTree };
