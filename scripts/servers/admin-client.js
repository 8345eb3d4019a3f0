'use strict';

const { Attribute, Change, Client } = require('ldapts');
const { attributeLists } = require('./ldif');

/** Runs `work(client)` on a new ldapts connection, bound as `account`, and closes it. */
async function withClient(options, account, work) {
  const client = new Client({ connectTimeout: 10_000, timeout: 60_000, ...options });
  try {
    await client.bind(account.dn, account.password);
    return await work(client);
  } finally {
    await client.unbind();
  }
}

/** Reads and changes entries. `connected(work)` supplies a bound client for each call. */
function adminClient(connected) {
  const attributesOf = (object) =>
    attributeLists(object).map(([type, values]) => new Attribute({ type, values }));
  const modify = (operation) => (dn, attributes) => {
    const changes = attributesOf(attributes).map((modification) => new Change({ operation, modification }));
    return connected((client) => client.modify(dn, changes));
  };
  const add = (client, { dn, ...attributes }) =>
    client.add(
      dn,
      attributesOf(attributes).filter(({ values }) => values.length > 0),
    );

  return {
    add: (...entries) =>
      connected(async (client) => {
        for (const entry of entries) await add(client, entry);
      }),
    remove: (dn) => connected((client) => client.del(dn)),
    rename: (dn, newDN) => connected((client) => client.modifyDN(dn, newDN)),
    replace: modify('replace'),
    addValues: modify('add'),
    removeValues: modify('delete'),
    search: (base, options) =>
      connected(async (client) => (await client.search(base, options)).searchEntries),
  };
}

module.exports = { adminClient, withClient };
