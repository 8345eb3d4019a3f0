'use strict';

const { once } = require('node:events');
const http = require('node:http');
const fastify = require('fastify');
const request = require('supertest');
const { ADMINS, closedPort, eventually, optionsFor } = require('../support');
const { appWith, basicHeader, getAs, useDirectory } = require('../support/harness');

const directory = useDirectory();

let warnings;
beforeEach(() => (warnings = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})));
afterEach(() => warnings.mockRestore());

describe.each(['onRequest', 'preHandler'])('as a Fastify %s hook', (hook) => {
  async function serverWith(...guards) {
    const app = fastify();
    app.addHook('onRequest', async (req, reply) => void reply.header('X-Earlier', 'kept'));
    app.get('/', { [hook]: guards }, async (req) => req.user.username);
    directory.afterTest(() => app.close());
    await app.ready();
    return app.server;
  }

  test('guards admit, challenge and forbid', async () => {
    const ldap = directory.strategy({}, ({ username }) => ({ username }));
    const server = await serverWith(ldap.basicAuth(), ldap.requireGroup(ADMINS));
    await getAs(server, 'alice').expect(200, 'alice');
    await getAs(server, 'bob').expect(403, 'Forbidden').expect('X-Earlier', 'kept');
    await getAs(server, 'alice', 'wrong')
      .expect(401)
      .expect('WWW-Authenticate', /^Basic /);
    await request(server)
      .get('/')
      .expect(401)
      .expect('WWW-Authenticate', /^Basic /);
  });

  test("faults, and denials with failWithError, reach Fastify's error handler", async () => {
    const strict = await serverWith(directory.strategy().basicAuth('valid-user', { failWithError: true }));
    await getAs(strict, 'bob', 'wrong')
      .expect(401, /INVALID_CREDENTIALS/)
      .expect('WWW-Authenticate', /^Basic /);
    const offline = directory.strategy(optionsFor((await closedPort()).url));
    await getAs(await serverWith(offline.basicAuth()), 'bob').expect(503, /UNAVAILABLE/);
  });
});

describe('what the application throws ends only the request', () => {
  const fail = (message) => {
    throw new Error(message);
  };

  test.each([
    ['a handler', (guard) => (req, res) => guard(req, res, () => fail('thrown'))],
    ['an async handler', (guard) => (req, res) => guard(req, res, async () => fail('rejected'))],
    ['a missing next', (guard) => (req, res) => guard(req, res)],
    [
      'a read-only req.user',
      (guard) => (req, res) =>
        guard(Object.defineProperty(req, 'user', {}), res, (error) => fail(error.name)),
    ],
  ])('%s is a 500 and one warning, cached or not', async (_, listener) => {
    const server = http.createServer(listener(directory.strategy().basicAuth()));
    await getAs(server, 'alice').expect(500);
    await getAs(server, 'alice').expect(500);
    expect(warnings).toHaveBeenCalledTimes(1);
  });

  test('under Express it reaches the error handler', async () => {
    const guard = directory.strategy().basicAuth();
    await getAs(
      appWith((req, res) => guard(req, res, () => fail('mine'))),
      'alice',
    ).expect(500, /mine/);
  });

  test('a response that cannot be written, or is half written, is hung up on', async () => {
    const guard = directory.strategy().basicAuth();
    const unwritable = http.createServer((req) => guard(req, {}, () => {}));
    await expect(getAs(unwritable, 'alice', 'wrong')).rejects.toThrow(/hang up/);
    const half = http.createServer((req, res) => guard(req, res, () => (res.write('a'), fail('midway'))));
    await expect(getAs(half, 'alice')).rejects.toThrow(/hang up|aborted/);
  });
});

test('the handler does not run for a client that hung up while a rule waited', async () => {
  let judged = 0;
  const handler = jest.fn();
  const guard = directory.strategy().basicAuth(async (req) => {
    client.destroy();
    await once(req.socket, 'close');
    setImmediate(() => judged++);
    return 'valid-user';
  });
  const server = http.createServer((req, res) => guard(req, res, handler)).listen(0, '127.0.0.1');
  directory.afterTest(() => server.close());
  await once(server, 'listening');
  const headers = { authorization: basicHeader('alice:alice-password') };
  const client = http.get({ host: '127.0.0.1', port: server.address().port, headers }).on('error', () => {});
  await eventually(() => expect(judged).toBe(1));
  expect(handler).not.toHaveBeenCalled();
});
