'use strict';

// Random edits of every kind. Each write goes through `write`, so that the run sees every state on the way.

const { isUnder } = require('./tree');

/** The more entries there are, the likelier a deletion, so that a long run keeps about this many users. */
const USUAL_COUNT = 9;

const rdnOf = (dn) => dn.slice(0, dn.indexOf(','));
const parentOf = (dn) => dn.slice(dn.indexOf(',') + 1);
const nameOf = (dn) => rdnOf(dn).split('=')[1];
const renamed = (dn, name) => `${dn.split('=')[0]}=${name},${parentOf(dn)}`;
const inOtherCase = (name) => (name === name.toLowerCase() ? name.toUpperCase() : name.toLowerCase());

/** `tree()` is the directory as last read. */
function createEdits({ directory, layout, dice, passwords, tree, write }) {
  const { admin, loginAttribute } = directory;
  const { people, former, groups, spare, hosts } = layout;
  const rename = (dn, newDN) => write(`rename ${dn} to ${newDN}`, () => admin.rename(dn, newDN));
  const remove = (dn) => write(`delete ${dn}`, () => admin.remove(dn));
  const replace = (dn, values) =>
    write(`set ${JSON.stringify(values)} in ${dn}`, () => admin.replace(dn, values));
  let serials = 0;

  /** A folder at or under one of `tops`. */
  function folderIn(...tops) {
    const top = dice.pick(tops);
    const below = tree().folders.filter(({ dn }) => isUnder(dn, top));
    return below.length > 0 && dice.chance(0.25) ? dice.pick(below).dn : top;
  }
  const userFolder = () => folderIn(people, people, people, former);
  const groupFolder = () => folderIn(groups, groups, groups, spare);
  const anyMember = () => dice.pick(dice.chance(0.6) ? tree().users : tree().groups)?.dn;

  function addUser(name = dice.pick(layout.userNames), parent = userFolder()) {
    const sn = `serial${++serials}`;
    const entry = { parent, sn, password: `first password ${serials}`, title: dice.pick(layout.titles) };
    passwords.set(sn, entry.password);
    return write(`add ${name} to ${parent}`, () => directory.addUser(name, entry));
  }

  function addGroup(name = dice.pick(layout.groupNames), parent = groupFolder()) {
    const members = [...new Set([anyMember(), anyMember()])].filter(Boolean);
    return write(`add ${name} to ${parent} with ${members.join(' and ')}`, () =>
      directory.addGroup(name, members, { parent }),
    );
  }

  /** It may have the name of a user or a group, and is neither. */
  function addDevice(
    name = dice.pick([...layout.userNames, ...layout.groupNames, ...layout.unrelatedNames]),
  ) {
    const dn = `cn=${name},${folderIn(hosts)}`;
    return write(`add the device ${dn}`, () => admin.add({ dn, objectClass: 'device', cn: name }));
  }

  function addUnrelatedGroup(name = dice.pick(layout.unrelatedNames)) {
    const members = dice.some(tree().devices, 0.5).map(({ dn }) => dn);
    return write(`add ${name} with devices`, () => directory.addGroup(name, members, { parent: spare }));
  }

  const addMember = (dn, member) =>
    member && write(`put ${member} in ${dn}`, () => directory.addMember(dn, member));

  /** An edit of one of the groups that began with devices only. One that is gone comes back instead. */
  const ofUnrelatedGroup = (edit) => () => {
    const name = dice.pick(layout.unrelatedNames);
    const group = tree().groups.find(({ dn }) => nameOf(dn) === name);
    return group ? edit(group) : addUnrelatedGroup(name);
  };

  async function swap(one, other) {
    const aside = renamed(one, 'aside');
    await rename(one, aside);
    await rename(other, one);
    await rename(aside, other);
  }

  /** An edit of a random entry of one kind, if there is any. */
  const ofAny = (kind) => (edit) => () => {
    const entry = dice.pick(tree()[kind]);
    return entry && edit(entry);
  };
  const [ofUser, ofGroup, ofFolder, ofDevice] = ['users', 'groups', 'folders', 'devices'].map(ofAny);
  const [deleteUser, deleteGroup] = [ofUser, ofGroup].map((of) => of(({ dn }) => remove(dn)));
  const changeCase = ({ spelling }) => rename(spelling, renamed(spelling, inOtherCase(nameOf(spelling))));

  /** Each kind's weight, and the edit. */
  const kinds = {
    'add or delete a user': [
      4,
      () => (dice.below(2 * USUAL_COUNT) < tree().users.length ? deleteUser() : addUser()),
    ],
    'replace a user': [2, ofUser(({ dn }) => remove(dn).then(() => addUser(nameOf(dn), parentOf(dn))))],
    'rename a user': [2, ofUser(({ dn }) => rename(dn, renamed(dn, dice.pick(layout.userNames))))],
    'move a user': [2, ofUser(({ dn }) => rename(dn, `${rdnOf(dn)},${userFolder()}`))],
    "change a user's case": [1, ofUser(changeCase)],
    'change a login name': [
      1,
      ofUser(({ dn }) => {
        const kept = dn.startsWith(`${loginAttribute}=`) ? [nameOf(dn)] : [];
        return replace(dn, { [loginAttribute]: [...new Set([...kept, dice.pick(layout.userNames)])] });
      }),
    ],
    'change a title': [2, ofUser(({ dn }) => replace(dn, { title: dice.pick([...layout.titles, []]) }))],
    'change a password': [
      3,
      ofUser(({ dn, serial }) =>
        write(`new password for ${dn}`, async () => {
          const password = `later password ${++serials}`;
          await directory.setPassword(dn, password);
          passwords.set(serial, password);
        }),
      ),
    ],
    'disable or enable': [
      3,
      () => {
        const disabled = tree().users.filter(({ isDisabled }) => isDisabled);
        const state = dice.below(3) < disabled.length ? 'enabled' : 'disabled';
        const user = dice.pick(state === 'enabled' ? disabled : tree().users);
        return user && write(`${state} ${user.dn}`, () => directory.setState(user.dn, state));
      },
    ],

    'add or delete a group': [
      4,
      () => (dice.below(3 * USUAL_COUNT) < tree().groups.length ? deleteGroup() : addGroup()),
    ],
    'replace a group': [2, ofGroup(({ dn }) => remove(dn).then(() => addGroup(nameOf(dn), parentOf(dn))))],
    'rename a group': [2, ofGroup(({ dn }) => rename(dn, renamed(dn, dice.pick(layout.groupNames))))],
    'move a group': [2, ofGroup(({ dn }) => rename(dn, `${rdnOf(dn)},${groupFolder()}`))],
    "change a group's case": [1, ofGroup(changeCase)],
    'add a member': [8, ofGroup(({ dn }) => addMember(dn, anyMember()))],
    'remove a member': [
      6,
      ofGroup(({ dn, members }) => {
        const member = dice.pick(members);
        return member && write(`take ${member} from ${dn}`, () => directory.removeMember(dn, member));
      }),
    ],

    'add or delete a device': [
      2,
      () =>
        dice.below(USUAL_COUNT) < tree().devices.length ? ofDevice(({ dn }) => remove(dn))() : addDevice(),
    ],
    'describe a device': [3, ofDevice(({ dn }) => replace(dn, { description: `note ${++serials}` }))],
    'describe a group': [2, ofGroup(({ dn }) => replace(dn, { description: `note ${++serials}` }))],
    'put a device in a group': [
      2,
      ofUnrelatedGroup(({ dn }) => addMember(dn, dice.pick(tree().devices)?.dn)),
    ],
    'fill an unrelated group': [3, ofUnrelatedGroup(({ dn }) => addMember(dn, anyMember()))],
    'nest an unrelated group': [3, ofUnrelatedGroup(({ dn }) => addMember(dice.pick(tree().groups).dn, dn))],
    'make a group unrelated again': [
      1,
      ofUnrelatedGroup(({ dn }) => remove(dn).then(() => addUnrelatedGroup(nameOf(dn)))),
    ],
    'move a group among the devices': [1, ofGroup(({ dn }) => rename(dn, `${rdnOf(dn)},${folderIn(hosts)}`))],

    "change a folder's case": [1, ofFolder(changeCase)],
    'rename a folder and back': [
      1,
      ofFolder(({ dn }) => rename(dn, renamed(dn, 'aside')).then(() => rename(renamed(dn, 'aside'), dn))),
    ],
    'swap two folders': [
      1,
      () =>
        swap(
          ...dice.pick([
            [people, former],
            [groups, spare],
          ]),
        ),
    ],
    'move a folder': [
      1,
      () => {
        const [from, to] = dice.pick([
          [people, former],
          [former, people],
          [groups, spare],
          [spare, groups],
          [hosts, spare],
          [spare, hosts],
        ]);
        const folder = dice.pick(tree().folders.filter(({ dn }) => isUnder(dn, from)));
        return folder && rename(folder.dn, `${rdnOf(folder.dn)},${to}`);
      },
    ],
  };
  const weighted = Object.values(kinds).flatMap(([weight, edit]) => Array(weight).fill(edit));

  return {
    async populate() {
      await directory.addFolder(nameOf(layout.root), parentOf(layout.root));
      for (const top of [people, former, groups, spare, hosts])
        await directory.addFolder(nameOf(top), layout.root);
      for (const top of [people, groups, hosts])
        await write('add a folder', () => directory.addFolder(layout.subFolder, top));
      for (const name of layout.userNames) await addUser(name, folderIn(people));
      for (const top of [groups, spare]) for (const name of layout.groupNames) await addGroup(name, top);
      for (const name of ['gateway', layout.groupNames[0]]) await addDevice(name);
      for (const name of layout.unrelatedNames) await addUnrelatedGroup(name);
    },
    async clear() {
      const dns = Object.values(tree()).flatMap((entries) => entries.map(({ dn }) => dn));
      const deepestFirst = dns.sort((one, other) => other.split(',').length - one.split(',').length);
      for (const dn of [...deepestFirst, layout.root]) await admin.remove(dn);
    },
    editAtRandom: async () => dice.pick(weighted)(),
  };
}

module.exports = { createEdits };
