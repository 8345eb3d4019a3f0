'use strict';

const { DEFAULT_CONNECTION_SETTINGS } = require('../../../dist/config/connection-settings');
const { ANY_ENTRY } = require('../../../dist/ldap/syntax/filter');
const { searchRequest } = require('../../../dist/ldap/messages/requests');
const { pools } = require('../../../dist/pool/manager');
const { eventually } = require('../../support');
const {
  element,
  entry,
  message,
  octets,
  reference,
  result,
  startScriptedServer,
  TAGS,
} = require('../../support/ber');
const { fixtures } = require('../../support/connections');

const { temporary } = fixtures();
const SEARCH = { base: '', scope: 'sub', filter: ANY_ENTRY, attributes: [], derefAliases: 'never' };

async function connectTo(answer) {
  const server = await temporary(startScriptedServer(answer));
  const serverSet = pools.serverSet(
    [{ host: '127.0.0.1', port: server.port, mode: 'none' }],
    DEFAULT_CONNECTION_SETTINGS,
  );
  const controller = new AbortController();
  await temporary({ stop: () => Promise.all([controller.abort(), serverSet.close()]) });
  return { connection: await serverSet.own[0].dialAs(undefined, controller.signal), controller };
}

test('a persistent search hands over entries with their controls, beside other requests, until it is aborted', async () => {
  const control = element(0xa0, element(0x30, octets('1.2.3'), octets('state')));
  const notice = (id) => [
    message(id, element(0x79)),
    reference(id, ['ldap://other']),
    message(id, element(0x64, octets('cn=a'), element(0x30)), control),
  ];
  let requests = 0;
  const { connection, controller } = await connectTo((id, socket) =>
    socket.write(requests++ === 0 ? Buffer.concat(notice(id)) : result(id, TAGS.search, 32)),
  );
  const entries = [];
  const request = searchRequest({
    ...SEARCH,
    controls: [{ oid: '1.2.3', value: Buffer.from('ask'), isCritical: true }],
  });
  expect(
    request.encode(1).includes(element(0x30, octets('1.2.3'), Buffer.of(1, 1, 0xff), octets('ask'))),
  ).toBe(true);

  const listening = connection.listen(request, (found) =>
    entries.push([found.dn, found.controls.get('1.2.3').toString()]),
  );
  await eventually(() => expect(entries).toEqual([['cn=a', 'state']]));
  expect((await connection.send(searchRequest(SEARCH), 1000)).code).toBe(32);
  controller.abort();
  await expect(listening).rejects.toMatchObject({ code: 'UNAVAILABLE' });
});

test('a flood of entries is read a little in each turn of the event loop, and none is kept', async () => {
  const count = 100_000;
  const { connection } = await connectTo((id, socket) =>
    socket.write(Buffer.concat([...Array(count).fill(entry(id, 'cn=a', [])), result(id, TAGS.search, 0)])),
  );
  let seen = 0;
  let inThisTurn = 0;
  let most = 0;
  const { entries } = await connection.listen(searchRequest(SEARCH), () => {
    if (inThisTurn++ === 0) queueMicrotask(() => (inThisTurn = 0));
    most = Math.max(most, inThisTurn);
    seen++;
  });
  expect([seen, entries.length, most < count / 10]).toEqual([count, 0, true]);
});
