'use strict';

const { withClient } = require('../../scripts/servers/admin-client');
const { PEOPLE, SERVICE, eventually, person, startBalancer, startReplicas, userDN } = require('.');

const titleAt = async ({ admin }) => (await admin.search(userDN('bob'), { attributes: ['title'] }))[0].title;

let replicas;
afterEach(() => replicas.stop());

test('providers differ while they are cut apart, and a balancer shows each in turn', async () => {
  replicas = await startReplicas('providers');
  const balancer = await startBalancer(replicas.servers.map(({ port }) => port));
  const service = { dn: SERVICE.bindDN, password: SERVICE.bindPassword };
  const admin = {
    search: (...args) =>
      withClient(
        { url: balancer.url },
        service,
        async (client) => (await client.search(...args)).searchEntries,
      ),
  };
  replicas.cut();
  await replicas.servers[1].admin.replace(userDN('bob'), { title: 'Cook' });
  expect([await titleAt({ admin }), await titleAt({ admin })]).toEqual([[], 'Cook']);

  replicas.heal();
  await replicas.settle();
  expect(await titleAt(replicas.servers[0])).toBe('Cook');
  await balancer.stop();
});

test('a consumer that reloads serves a part of the entries meanwhile', async () => {
  const extraEntries = Array.from({ length: 50 }, (_, place) => person(`sample${place}`));
  replicas = await startReplicas('chain', { extraEntries });
  const [, consumer] = replicas.servers;
  const countPeople = async () => (await consumer.admin.search(PEOPLE, { scope: 'one' })).length;
  consumer.links[0].holdAfter(10_000);
  await consumer.reload();
  expect(await eventually(async () => (await countPeople()) || false)).toBeLessThan(50);

  consumer.heal();
  await replicas.settle();
  expect(await countPeople()).toBe(53);
});
