'use strict';

// Installs the package outside the checkout, as users do, and runs the programs in consumer/ against it.

const fs = require('node:fs');
const path = require('node:path');
const { createScratch } = require('../../scripts/servers/scratch');
const { run } = require('../../scripts/system/run');
const { ADMINS, PEOPLE, SERVICE, closedPort, createCA, startDirectory } = require('../support');

const ROOT = path.join(__dirname, '../..');
const NODE_PACKAGE = `node-${process.platform}-${process.arch}`;
const INSTALL = ['install', '--prefer-offline', '--no-audit', '--no-fund'];

const OLDEST = {
  node: '20.12',
  ldapts: '8',
  packages: [
    'express@4',
    '@types/express@4',
    'passport@0.6',
    '@nestjs/passport@11',
    '@nestjs/common@11',
    '@types/node@20',
  ],
  typed: ['types'],
};
const NEWEST = {
  node: '24',
  ldapts: '9',
  packages: [
    'express@5',
    '@types/express@5',
    'passport@0.7',
    '@nestjs/passport@12',
    '@types/node@24',
    'lmdb@3',
    'ioredis@6',
    'prom-client@15',
  ],
  typed: ['types', 'peer-types'],
};

const scratch = createScratch('package');
let directory;
let options;
let tarball;

/** A new project that holds the programs of consumer/. With `nodeVersion`, npm runs on that Node too. */
async function createProject(name, packages, nodeVersion) {
  const cwd = scratch.path(name);
  fs.cpSync(path.join(__dirname, 'consumer'), cwd, { recursive: true });
  fs.writeFileSync(path.join(cwd, 'package.json'), '{ "private": true }');
  const env = { NODE_PATH: '' };
  if (nodeVersion) {
    const prefix = scratch.path(`${name}-node`);
    await run('npm', [...INSTALL, '--prefix', prefix, `${NODE_PACKAGE}@${nodeVersion}`]);
    env.PATH = [path.join(prefix, 'node_modules', NODE_PACKAGE, 'bin'), process.env.PATH].join(
      path.delimiter,
    );
  }
  await run('npm', [...INSTALL, ...packages], { cwd, env });

  const node = (...args) =>
    run('node', args, { cwd, env }).then(
      (output) => output.trim(),
      (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`)),
    );
  return { cwd, node };
}

beforeAll(async () => {
  const tls = createCA().server();
  directory = await startDirectory({ tls });
  options = directory.strategyOptions({ tls: { mode: 'starttls', ca: tls.ca } });
  const [{ filename }] = JSON.parse(
    await run('npm', ['pack', '--json', '--pack-destination', scratch.folder], { cwd: ROOT }),
  );
  tarball = scratch.path(filename);
});
afterAll(() => Promise.all([directory?.stop(), scratch.remove()]));

describe.each([OLDEST, NEWEST])('the tarball on Node $node', (stack) => {
  let project;
  beforeAll(async () => {
    const packages = [tarball, `second-copy@file:${tarball}`, '@types/passport', ...stack.packages];
    project = await createProject(`on-${stack.node}`, packages, stack.node);
  });

  test(`gets ldapts ${stack.ldapts}`, async () => {
    const { version } = JSON.parse(
      fs.readFileSync(path.join(project.cwd, 'node_modules/ldapts/package.json')),
    );
    expect(await project.node('--version')).toMatch(`v${stack.node}.`);
    expect(version.split('.')[0]).toBe(stack.ldapts);
  });

  test('loads by import, by require and under Jest', async () => {
    expect(await project.node('load.mjs')).toBe('loaded');
    const jest = [
      path.join(ROOT, 'node_modules/jest/bin/jest.js'),
      '--json',
      '--cacheDirectory',
      scratch.path('jest'),
    ];
    const results = JSON.parse(await project.node(...jest, '--testMatch', '**/under-jest.js'));
    expect(results).toMatchObject({ success: true, numPassedTests: 6 });
  });

  test('logs in, checks a group and shows the status page', async () => {
    const server = {
      url: directory.url,
      bindDN: SERVICE.bindDN,
      bindCredentials: SERVICE.bindPassword,
      searchBase: PEOPLE,
      searchFilter: '(uid={{username}})',
    };
    const visits = JSON.parse(
      await project.node('serve.mjs', JSON.stringify({ options, server, admins: ADMINS })),
    );
    const admitted = { status: 200, text: 'alice' };
    expect(visits).toMatchObject({
      basic: admitted,
      form: admitted,
      ldapauth: admitted,
      outsider: { status: 403 },
      mistyped: { status: 401 },
      page: { status: 200, text: expect.stringContaining(directory.url) },
    });
    expect(JSON.parse(visits.report.text).strategies[0].caches[0].search).toMatchObject({
      hits: 3,
      entries: 2,
    });
  });

  test("works in NestJS's mixin", async () => {
    expect(await project.node('nest.mjs', JSON.stringify(options))).toBe('validated bob');
  });

  test('shares its pools and errors with a second copy', async () => {
    expect(await project.node('two-copies.mjs', JSON.stringify(options), (await closedPort()).url)).toBe(
      'bob',
    );
  });

  test('has types that a strict project compiles against', async () => {
    const files = stack.typed.flatMap((name) => [`${name}.ts`, `${name}.mts`]);
    for (const name of stack.typed)
      fs.copyFileSync(path.join(project.cwd, `${name}.ts`), path.join(project.cwd, `${name}.mts`));
    const flags = ['--strict', '--noEmit', '--module', 'nodenext', '--target', 'es2022', '--types', 'node'];
    expect(await project.node(require.resolve('typescript/bin/tsc'), ...flags, ...files)).toBe('');
  });

  if (stack === OLDEST) {
    test('names each missing optional peer, with its install command', async () => {
      const messages = await project.node(
        'optional-peers.mjs',
        `redis://127.0.0.1:${(await closedPort()).port}`,
      );
      expect(messages.match(/npm install .*/g)).toEqual([
        'npm install lmdb',
        'npm install ioredis',
        'npm install prom-client',
      ]);
    });
  }
});

test('a git URL installs, building the package on the way', async () => {
  const cwd = scratch.path('repository');
  const files = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
  });
  for (const file of files.split('\0').filter((name) => name && fs.existsSync(path.join(ROOT, name)))) {
    fs.cpSync(path.join(ROOT, file), path.join(cwd, file));
  }
  const git = (...args) =>
    run('git', ['-c', 'user.name=Sample', '-c', 'user.email=sample@example.com', ...args], { cwd });
  await git('init');
  await git('add', '.');
  await git('commit', '--no-gpg-sign', '--message', 'The working tree');

  const project = await createProject('from-git', [`git+file://${cwd}`]);
  expect(await project.node('load.mjs')).toBe('loaded');
  const installed = fs.readdirSync(path.join(project.cwd, 'node_modules/passport-ldap-pooled/dist'));
  expect(installed).toContain('index.d.ts');
});
