'use strict';

// Samba's KDC, the kerberos package, curl and Chromium.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { LdapPooledStrategy } = require('passport-ldap-pooled');
const { chromium } = require('playwright-core');
const { fileNameOf, readPage } = require('../../../scripts/docs/page');
const { createProject } = require('../../../scripts/docs/project');
const { startDaemon } = require('../../../scripts/servers/daemon');
const { freePort } = require('../../../scripts/servers/ports');
const { createScratch } = require('../../../scripts/servers/scratch');
const { KERBEROS_MODULES, isKerberosBuilt } = require('../../../scripts/system/build-kerberos');
const { run } = require('../../../scripts/system/run');
const { passwordOf } = require('../../support');
const { startGateway } = require('../../support/gateway');
const { accept, signOnApp, signOnAs } = require('../../support/negotiate');
const { FOREST_TIMEOUT_MS, WEB_HOST, startForests } = require('../../support/samba-forest');

const SPN = `HTTP/${WEB_HOST}`;
const PRINT_TOKEN = `
  const kerberos = require('kerberos');
  kerberos.initializeClient('HTTP@${WEB_HOST}', { mechOID: kerberos.GSS_MECH_OID_SPNEGO })
    .then((client) => client.step('')).then(console.log)`;

let forests, corp, partner, scratch, keytab, corpOnly, both;
const cleanUps = [];
let ticketCount = 0;

const optionsOf = ({ domain, ldapsUrl, suffix, service, ca }) => ({
  ...{ name: domain, url: `${ldapsUrl}/${suffix}`, activeDirectory: true, tls: { ca } },
  ...service,
});
const corpAlone = (more) => ({ ...optionsOf(corp), name: 'ldap', ...more });
const exportKeytab = (file) => corp.sambaTool('domain', 'exportkeytab', file, `--principal=${SPN}`);

async function startApp(script, env, port) {
  port ??= await freePort();
  const origin = `http://${WEB_HOST}:${port}`;
  const daemon = await startDaemon({
    scratch: createScratch('app'),
    command: process.execPath,
    args: [script],
    env: { NODE_PATH: KERBEROS_MODULES, KRB5_KTNAME: keytab, PORT: String(port), ...env },
    isReady: () => fetch(origin, { redirect: 'manual' }),
  });
  cleanUps.push(daemon.stop);
  return origin;
}

const serve = (strategies, env) =>
  startApp(path.join(__dirname, 'negotiate-app.js'), { STRATEGIES: JSON.stringify(strategies), ...env });

/** Logs in to the KDC, and returns the environment of a client that holds the ticket. */
function kinit(args, password = passwordOf('kim')) {
  const env = { ...process.env, KRB5CCNAME: `FILE:${scratch.path(`tickets-${++ticketCount}`)}` };
  execFileSync('kinit', args.split(' '), { env, input: `${password}\n` });
  return env;
}

async function curl(env, url, ...args) {
  const format = '\n%{http_code}\n%header{www-authenticate}';
  const output = await run('curl', ['--silent', '--negotiate', '--user', ':', '-w', format, ...args, url], {
    env,
  });
  const [text, status, header] = output.split('\n').slice(-3);
  return { status: Number(status), header, body: text.startsWith('{') ? JSON.parse(text) : text };
}

async function tokenOf(env) {
  return (
    await run(process.execPath, ['-e', PRINT_TOKEN], { env: { ...env, NODE_PATH: KERBEROS_MODULES } })
  ).trim();
}

async function present(origin, token) {
  const response = await fetch(`${origin}/login`, { headers: { authorization: `Negotiate ${token}` } });
  return [response.status, response.headers.get('www-authenticate'), await response.text()];
}

beforeAll(async () => {
  if (!isKerberosBuilt()) throw new Error('First run: node scripts/system/build-kerberos.js');
  forests = await startForests({ partner: true });
  ({ corp, partner } = forests);
  scratch = createScratch('kerberos');
  keytab = scratch.path('http.keytab');

  await corp.addUser('web-sso', { servicePrincipalName: SPN, 'msDS-SupportedEncryptionTypes': 24 });
  await exportKeytab(keytab);
  await corp.addUser('kim', { userPrincipalName: 'kim.lee@corp.test' });
  await corp.addUser('namesake', { mail: 'kim@corp.test' });
  for (const name of ['leaver', 'reset']) await corp.addUser(name);
  await corp.addGroup('admins', ['kim']);
  await corp.admin.add({
    ...{ dn: `CN=ws1,CN=Computers,${corp.suffix}`, objectClass: 'computer', sAMAccountName: 'ws1$' },
    ...{ userAccountControl: 0x1000, unicodePwd: Buffer.from(`"${passwordOf('kim')}"`, 'utf16le') },
  });
  await partner.addUser('kim');

  corpOnly = await serve([
    corpAlone({ activeDirectory: { upnSuffixes: ['partner.test'] }, cache: { entries: 0 } }),
  ]);
  both = await serve([optionsOf(corp), optionsOf(partner)]);
}, FOREST_TIMEOUT_MS);

afterAll(async () => {
  await Promise.all(cleanUps.map((cleanUp) => cleanUp()));
  await Promise.all([forests?.stop(), scratch?.remove()]);
});

describe('curl', () => {
  test.each(['kim', 'KIM', '-C kim.lee'])(
    'logs in after kinit %s, and gets the reply token',
    async (args) => {
      expect(await curl(kinit(args), `${corpOnly}/twice`)).toMatchObject({
        status: 200,
        header: expect.stringMatching(/^Negotiate \S{40}/),
        body: { dn: corp.dnOf('kim'), username: 'kim' },
      });
    },
  );

  test.each(['kim@PARTNER.TEST', 'ws1$', 'ws1', 'kim.lee', '-E kim.lee@corp.test'])(
    'gets the form after kinit %s',
    async (args) => {
      expect(await curl(kinit(args), `${corpOnly}/login`)).toEqual({ status: 401, header: '', body: 'form' });
    },
  );

  test('a trusted forest’s user is not whoever has their principal as a userPrincipalName', async () => {
    await partner.addUser('pat');
    const pat = kinit('pat@PARTNER.TEST', passwordOf('pat'));
    const token = await tokenOf(pat); // Once the namesake exists, Samba issues pat no new ticket.
    await corp.addUser('not-pat', { userPrincipalName: 'pat@partner.test' });
    expect(await present(corpOnly, token)).toEqual([401, null, 'form']);
    expect((await curl(pat, `${both}/login`)).body.dn).toBe(partner.dnOf('pat'));
  });

  test('with ldapDomains, each kim is their own forest’s, in the session and for guards', async () => {
    for (const [domain, status] of [
      [corp, 200],
      [partner, 403],
    ]) {
      const cookies = scratch.path(`cookies-${domain.domain}`);
      await curl(kinit(`kim@${domain.realm.toUpperCase()}`), `${both}/login`, '--cookie-jar', cookies);
      const withSession = (route) => curl({}, both + route, '--cookie', cookies);
      expect((await withSession('/')).body.dn).toBe(domain.dnOf('kim'));
      expect((await withSession(`/member?of=${corp.dnOf('admins')}`)).status).toBe(status);
    }
  });

  test('a ticket ends with its account, and outlives a reset, which ends the session', async () => {
    const [leaver, reset] = ['leaver', 'reset'].map((name) => kinit(name, passwordOf(name)));
    const cookies = scratch.path('cookies');
    expect((await curl(leaver, `${corpOnly}/login`)).status).toBe(200);
    expect((await curl(reset, `${corpOnly}/login`, '--cookie-jar', cookies)).status).toBe(200);
    expect((await curl({}, corpOnly, '--cookie', cookies)).body.username).toBe('reset');

    await corp.setState('leaver', 'disabled');
    await corp.setPassword('reset', 'second');
    expect((await curl(leaver, `${corpOnly}/login`)).status).toBe(401);
    expect((await curl({}, corpOnly, '--cookie', cookies)).body).toBe('null');
    expect((await curl(reset, `${corpOnly}/login`)).status).toBe(200);
  });

  test('a warm sign-on costs no directory operation', async () => {
    const gateway = await startGateway(corp);
    cleanUps.push(gateway.stop);
    const origin = await serve([corpAlone({ url: `${gateway.url}/${corp.suffix}`, tls: undefined })]);
    const kim = kinit('kim');
    const signOn = async () => expect((await curl(kim, `${origin}/login`)).status).toBe(200);
    expect(await gateway.requests(signOn)).not.toEqual([]);
    expect(await gateway.requests(signOn)).toEqual([]);
  });
});

test('a replayed, cut or damaged token leads to the form', async () => {
  const token = await tokenOf(kinit('kim'));
  expect((await present(corpOnly, token))[0]).toBe(200);
  const damaged = Buffer.from(token, 'base64');
  damaged[500] ^= 1;
  for (const bad of [token, token.slice(0, 400), damaged.toString('base64'), 'AAAA'])
    expect(await present(corpOnly, bad)).toEqual([401, null, 'form']);
});

test('on Active Directory only sAMAccountName finds the account, whatever users type', async () => {
  const userFilter = '(|(userPrincipalName={{username}})(mail={{username}}))';
  const ldap = new LdapPooledStrategy(corpAlone({ userFilter }));
  cleanUps.push(() => ldap.close());
  const app = signOnApp({ ldap, accept });
  expect((await ldap.lookup('kim@CORP.TEST')).username).toBe('namesake');
  for (const principal of ['kim@CORP.TEST', 'Kim@corp.test'])
    expect(await signOnAs(app, principal)).toBe(corp.dnOf('kim'));
  for (const principal of [
    'kim@PARTNER.TEST',
    'kim@CORP',
    'kim@CORP.TEſT',
    'kım@CORP.TEST',
    'kim @CORP.TEST',
    'krbtgt@CORP.TEST',
  ])
    expect([principal, await signOnAs(app, principal)]).toEqual([principal, 401]);
});

test('Active Directory that is not declared as such still holds only its own realm', async () => {
  const url = `${corp.ldapsUrl}/CN=Users,${corp.suffix}?sAMAccountName`;
  const ldap = new LdapPooledStrategy(corpAlone({ url, activeDirectory: undefined }));
  cleanUps.push(() => ldap.close());
  const app = signOnApp({ ldap, accept, realms: ['CORP.TEST', 'PARTNER.TEST'] });
  expect(await signOnAs(app, 'kim@CORP.TEST')).toBe(corp.dnOf('kim'));
  expect(await signOnAs(app, 'kim@PARTNER.TEST')).toBe(401);
});

describe('the manual’s program, in Chromium', () => {
  let origin;

  beforeAll(async () => {
    const project = createProject('commonjs');
    cleanUps.push(project.remove);
    const { lines } = readPage(path.join(__dirname, '../../../docs/kerberos.md')).snippets.find(fileNameOf);
    const script = project.write('app.js', lines.join('\n').replaceAll('example', 'test'));
    const env = { NODE_EXTRA_CA_CERTS: corp.ca, LDAP_BIND_PASSWORD: corp.service.bindPassword };
    origin = await startApp(script, env, 3000);
  });

  async function openTab(env) {
    const browser = await chromium.launchPersistentContext(scratch.path(`profile-${++ticketCount}`), {
      executablePath: '/usr/bin/chromium',
      args: ['--auth-server-allowlist=*.corp.test', '--no-proxy-server'],
      env,
    });
    cleanUps.push(() => browser.close());
    const page = await browser.newPage();
    return page;
  }

  const userOn = async (page) => JSON.parse(await page.locator('pre').innerText()).dn;

  async function submit(page, name, password) {
    await page.getByLabel('Name').fill(name);
    await page.getByLabel('Password').fill(password);
    await Promise.all([page.waitForEvent('load'), page.getByRole('button').click()]);
  }

  test('a user of the domain sees no form', async () => {
    const page = await openTab(kinit('kim'));
    await page.goto(origin);
    await page.goto(origin); // A new profile may ignore its first challenge.
    expect(await userOn(page)).toBe(corp.dnOf('kim'));
    expect((await page.goto(`${origin}/admin`)).status()).toBe(200);
  });

  test.each([
    ['no ticket', () => process.env, ''],
    ['a trusted forest’s ticket', () => kinit('kim@PARTNER.TEST'), 'Single sign-on did not work'],
  ])('a browser with %s gets the form, and a wrong password counts once', async (_, environment, notice) => {
    const page = await openTab(environment());
    await page.goto(origin);
    expect((await page.goto(origin)).status()).toBe(401);
    expect(await page.locator('form').innerText()).toContain(notice);

    await corp.admin.replace(corp.suffix, { lockoutThreshold: 100 });
    await submit(page, 'namesake', 'wrong');
    const [entry] = await corp.admin.search(corp.dnOf('namesake'), { scope: 'base' });
    expect(entry.badPwdCount).toBe('1');
    await submit(page, 'namesake', passwordOf('namesake'));
    expect(await userOn(page)).toBe(corp.dnOf('namesake'));
  });
});

test('a kerberos package that was installed without its build says what to run', async () => {
  const modules = scratch.path('unbuilt');
  const filter = (source) => path.basename(source) !== 'build';
  fs.cpSync(path.join(KERBEROS_MODULES, 'kerberos'), path.join(modules, 'kerberos'), {
    recursive: true,
    filter,
  });
  await expect(serve([corpAlone()], { NODE_PATH: modules })).rejects.toThrow('Run: npm rebuild kerberos');
});

// Last, since it changes the service's key.
test('an unusable keytab is a fault that says so, until the file is put right', async () => {
  const file = scratch.path('changing.keytab');
  const origin = await serve([corpAlone()], { KRB5_KTNAME: file });
  const signOn = () => curl(kinit('kim'), `${origin}/login`);
  const fault = (detail) => ({
    status: 500,
    body: { message: expect.stringMatching(new RegExp(`KRB5_KTNAME \\(${file}\\).*${SPN}.*${detail}`)) },
  });
  function writeKeytab(principal, type) {
    fs.rmSync(file);
    const input = `addent -password -p ${principal}@CORP.TEST -k 1 -e ${type}\nother\nwkt ${file}\n`;
    execFileSync('ktutil', { input, env: process.env });
  }

  expect(await signOn()).toMatchObject(fault('not found'));
  fs.writeFileSync(file, 'not a keytab');
  expect(await signOn()).toMatchObject(fault('format'));
  writeKeytab('HTTP/other.corp.test', 'aes256-cts');
  expect(await signOn()).toMatchObject(fault('No key table entry'));
  writeKeytab(SPN, 'aes128-cts');
  expect(await signOn()).toMatchObject(fault('not with enctype'));
  writeKeytab(SPN, 'aes256-cts');
  expect(await signOn()).toMatchObject(fault('cannot decrypt'));
  fs.copyFileSync(keytab, file);
  expect((await signOn()).status).toBe(200);

  const withoutReplayCache = await serve([corpAlone()], { KRB5RCACHEDIR: scratch.path('missing') });
  expect((await curl(kinit('kim'), `${withoutReplayCache}/login`)).body.message).toContain('KRB5RCACHEDIR');

  await corp.setPassword('web-sso', 'second');
  expect(await signOn()).toMatchObject(fault('out of date'));
  await exportKeytab(file);
  expect((await signOn()).status).toBe(200);
});
