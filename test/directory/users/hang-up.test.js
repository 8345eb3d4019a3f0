'use strict';

const http = require('node:http');
const { once } = require('node:events');
const support = require('../../support');
const { basicHeader, logIn, useDirectory } = require('../../support/harness');

const { eventually, passwordOf, person } = support;
const NAMES = Array.from({ length: 20 }, (_, index) => `leaver${index}`);
const directory = useDirectory({ extraEntries: NAMES.map((name) => person(name)) });

test('clients that hang up get no bind and no handler, unless another request shares the login', async () => {
  const relay = await directory.relay();
  const ldap = directory.strategy({ ...relay.options, pool: { max: 1 } });
  await logIn(ldap, 'alice');

  const [guard, requests, handled] = [ldap.basicAuth(), [], []];
  const server = http.createServer((req, res) => {
    requests.push(req);
    guard(req, res, () => res.end(String(handled.push(req.user.username))));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  directory.afterTest(() => server.close());
  const send = (name) => {
    const headers = { authorization: basicHeader(`${name}:${passwordOf(name)}`) };
    return http
      .get({ host: '127.0.0.1', port: server.address().port, headers, agent: false })
      .on('error', () => {});
  };

  const traffic = await directory.traffic(async () => {
    relay.stall();
    const leaving = NAMES.map(send);
    await eventually(() => requests.length === NAMES.length);
    const answered = once(send(NAMES[7]), 'response');
    await eventually(() => requests.length > NAMES.length);
    for (const request of leaving) request.destroy();
    await eventually(() => requests.filter((req) => req.socket.destroyed).length === NAMES.length);
    relay.resume();
    (await answered)[0].resume();
    await logIn(ldap, 'bob');
  });
  expect(handled).toEqual([NAMES[7]]);
  expect(traffic.binds).toBe(2);
});
