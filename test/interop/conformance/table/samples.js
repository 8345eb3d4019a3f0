'use strict';

/** The entries that tests read and never change. */
async function addSamples(directory) {
  const { addUser, addGroup, addFolder } = directory;
  const outside = await addFolder('outside', directory.suffix);
  const kim = await addUser('kim', {
    title: 'Head Cook',
    mail: 'kim@example.com',
    displayName: 'Kim Sample',
  });
  const lou = await addUser('lou', { title: 'Waiter' });
  const max = await addUser('max');
  const zoe = await addUser('zoë (temp)', { parent: await addFolder('annex', directory.people) });
  const stranger = await addUser('stranger', { parent: outside });

  const inner = await addGroup('inner', [lou.dn]);
  const middle = await addGroup('middle', [inner], { parent: outside });
  const banned = await addGroup('banned', [middle]);
  const cooks = await addGroup('cooks', [kim.dn]);
  const awkward = await addGroup('R&D, Köln (new)', [zoe.dn]);
  const aboveAwkward = await addGroup('above', [awkward]);
  const ring = await addGroup('ring', [kim.dn]);
  const otherRing = await addGroup('other ring', [ring]);
  await directory.addMember(ring, otherRing);

  return {
    ...{ kim, lou, max, zoe, stranger, outside },
    ...{ inner, middle, banned, cooks, awkward, aboveAwkward, ring, otherRing },
    empty: await addGroup('empty'),
    missing: `cn=missing,${directory.groups}`,
  };
}

/** The same DN in other letters and spacing. */
const respelt = (dn) => dn.toUpperCase().replace(/(?<!\\),/g, ', ');

const sessionOf = ({ provider, id, dn, username }) => ({ provider, id, dn, username });

const logInAs = (ldap, { username, password }) => ldap.login(username, password);

const lowerCased = (dns) => dns.map((dn) => dn.toLowerCase()).sort();

module.exports = { addSamples, logInAs, lowerCased, respelt, sessionOf };
