'use strict';

const {
  LdapPooledStrategy,
  Strategy,
  ldapOverrides,
  ldapRouter,
  poolManager,
} = require('passport-ldap-pooled');

// Nothing here connects: a strategy dials only when it is first used.
const url = 'ldap://127.0.0.1/dc=example,dc=com';
const create = (options, verify) => new LdapPooledStrategy({ url, ...options }, verify);

afterEach(() => expect(poolManager.stats().servers).toEqual([]));

test.each([
  [{ url: undefined }, /^url is required/],
  [{ url: '' }, /^url must be a non-empty string, not an empty string/],
  [{ url: [] }, /^url must not be an empty list/],
  [{ url: [url, 5] }, /^url\[1\] must be/],
  [{ url: 'ldap.example.com' }, /^url is not valid: it must begin with ldap:\/\//],
  [{ url: 'ldap://127.0.0.1:99999' }, /^url is not valid: .*65535/],
  [{ url: 'ldap://127.0.0.1/example.com' }, /^url is not valid: its base is not a DN/],
  [{ url: `${url}?uid?everything` }, /^url is not valid: its scope/],
  [{ url: `${url}?u(id` }, /attribute in url/],
  [{ url: `${url}?*` }, /first attribute in url/],
  [{ url: `${url}???(a=b` }, /filter in url is not valid/],
  [{ url: `${url}???(uid={{username}})` }, /put that filter in userFilter/],
  [{ url: 'ldap://127.0.0.1 ldap://127.0.0.2' }, /several URLs as a list/],
  [{ url: `${url} ${url}` }, /several URLs as a list/],
  [{ url: `${url}?uid,${url}?uid` }, /several URLs as a list/],
  [{ url: [url, 'ldap://127.0.0.2/dc=other'] }, /^Each url in the list must have the same base/],
  [{ baseDN: 'people' }, /^baseDN must be a DN/],
  [{ userFilter: '(uid=alice)' }, /^userFilter must contain \{\{username\}\}/],
  [{ userFilter: '(uid={{username}}' }, /^userFilter is not valid/],
  [{ userFilter: '({{username}}=x)' }, /^userFilter is not valid/],
  [{ userFilter: '(uid=\\{{username}})' }, /^userFilter is not valid/],
  [{ userFilter: '(&(uid={{username}})(!(ou={{unit}})))' }, /^userFilter .*\{\{unit\}\}/],
  [{ bindDN: 'cn=web', bindPassword: undefined }, /^bindDN is set but bindPassword is undefined/],
  [{ bindDN: 'cn=web', bindPassword: '' }, /^bindPassword must be/],
  [{ bindPassword: 'secret' }, /^bindPassword is set but bindDN is undefined/],
  [{ bindAsUser: 'uid=alice' }, /^bindAsUser must be a DN or a name/],
  [{ attributes: ['cn', 'a b'] }, /^attributes\[1\] must be an attribute name/],
  [{ timeoutMs: '5000' }, /^timeoutMs must be a whole number/],
  [{ timeoutMs: 2 ** 31 }, /^timeoutMs must be a whole number from 0 to 2147483647/],
  [{ retries: NaN }, /^retries must be/],
  [{ pool: { max: 0 } }, /^pool\.max must be a whole number from 1/],
  [{ pool: 5 }, /^pool must be an object/],
  [{ cache: { entries: Infinity } }, /^cache\.entries must be/],
  [{ opCache: { ttlMs: -1 } }, /^opCache\.ttlMs must be/],
  [{ tls: { mode: 'tls' } }, /^tls\.mode must be one of 'none', 'ssl', 'starttls'/],
  [{ tls: { verifyServerCert: 'false' } }, /^tls\.verifyServerCert must be true or false/],
  [{ tls: Promise.resolve({ mode: 'starttls' }) }, /^tls must be an object, not a promise/],
  [{ tls: new Map([['mode', 'starttls']]) }, /^tls must be an object, not a Map/],
  [{ referrals: { allowHosts: ['ldap://x'] } }, /^referrals\.allowHosts\[0\] is not valid/],
  [{ referrals: { allowHosts: [':389'] } }, /^referrals\.allowHosts\[0\] must be/],
  [{ groups: { attributes: [] } }, /^groups\.attributes must not be an empty list/],
  [{ realm: 'a\r\nSet-Cookie: b' }, /^realm must be text without control characters/],
  [{ credentials: 'query' }, /^credentials must be 'form', 'basic' or a function/],
  [{ identify: 'email' }, /^identify must be a function/],
  [{ bindDn: 'cn=web' }, /^Unknown option bindDn\. Did you mean bindDN\?/],
  [{ bindCredentials: 'secret' }, /Did you mean bindPassword\?/],
  [{ cache: { ttl: 5 } }, /^Unknown option cache\.ttl\. Did you mean cache\.ttlMs\?/],
  [{ pool: { size: 5 } }, /^Unknown option pool\.size\. The options here are ttlMs, max/],
  [{ constructor: 1 }, /^Unknown option constructor/],
])('%j is refused by name', (options, message) => {
  expect(() => create(options)).toThrow(message);
  expect(() => create(options)).toThrow(TypeError);
});

test('the arguments themselves are checked', () => {
  expect(() => new LdapPooledStrategy()).toThrow('The options must be an object, not undefined');
  expect(() => new LdapPooledStrategy(url)).toThrow(/^The options must be an object/);
  expect(() => create({}, {})).toThrow(/^verify must be a function/);
});

test('the process and the routes accept only their own settings', () => {
  expect(() => poolManager.configure({ url })).toThrow(/^Unknown option url/);
  expect(() => ldapOverrides({ timeoutMs: 1 })).toThrow(/^Unknown option timeoutMs/);
  expect(() => ldapRouter({ overrides: { partner: {} } })).toThrow(/begins with "\/"/);
  expect(() => ldapRouter({ status: {} })).toThrow(/guard is required/);
});

test.each([
  [{ bindDN: 'cn=web', bindPassword: 271828 }],
  [{ bindDN: 'cn=web', bindPassword: ['271828'] }],
  [{ url: 'ldap://web:271828@127.0.0.1' }],
  [{ url: 'ldap://web:271828/x@127.0.0.1' }],
  [{ tls: { passphrase: 271828 } }],
])('the message about %j does not quote it', (options) => {
  expect(() => create(options)).toThrow(/^(?!.*271828).*(?:bindPassword|url|passphrase)/);
});

async function serversOf(options) {
  const ldap = create(options);
  const { servers } = poolManager.stats();
  await ldap.close();
  return servers;
}

test.each([
  [{ url: 'LDAP://127.0.0.1 127.0.0.2:1389/dc=x' }, ['ldap://127.0.0.1:389', 'ldap://127.0.0.2:1389']],
  [{ url: ['ldaps://[::1]/dc=x', 'ldap://127.0.0.2'] }, ['ldaps://[::1]:636', 'ldap://127.0.0.2:389']],
  [{ url: 'ldap:///dc=x' }, ['ldap://localhost:389']],
  [{ tls: { mode: 'ssl' } }, ['ldaps://127.0.0.1:636']],
])('%j names the servers %j', async (options, urls) => {
  expect((await serversOf(options)).map((server) => server.url)).toEqual(urls);
});

test('undefined leaves a default in place', async () => {
  const [server] = await serversOf({ tls: undefined, pool: { max: undefined } });
  expect(server.pools[0].max).toBe(64);
});

test("a strategy's settings win over the process's", async () => {
  poolManager.configure({ pool: { max: 7 }, tls: { mode: 'starttls' } });
  const [[inherited], [own]] = [await serversOf({}), await serversOf({ pool: { max: 3 } })];
  poolManager.configure({ pool: { max: 64 }, tls: { mode: 'none' } });
  expect([inherited.pools[0].max, own.pools[0].max, own.tlsMode]).toEqual([7, 3, 'starttls']);
});

test('the strategy is named ldap unless told otherwise', async () => {
  const strategies = [new Strategy({ url }), create({ name: 'partners' })];
  expect(strategies.map(({ name }) => name)).toEqual(['ldap', 'partners']);
  await Promise.all(strategies.map((ldap) => ldap.close()));
});
