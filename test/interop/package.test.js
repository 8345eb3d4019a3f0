'use strict';

// Installs the package outside the checkout, as users do, and runs the programs in consumer/ against it.

const fs = require('node:fs');
const path = require('node:path');
const esbuild = require('esbuild');
const { brokenLinks } = require('../../scripts/docs/links');
const { readPage } = require('../../scripts/docs/page');
const { createScratch } = require('../../scripts/servers/scratch');
const { run } = require('../../scripts/system/run');
const { ADMINS, SERVICE, closedPort, createCA, startDirectory, startRedis } = require('../support');
const { serverOptions } = require('../support/ldapauth');

const ROOT = path.join(__dirname, '../..');
const NODE_PACKAGE = `node-${process.platform}-${process.arch}`;
const INSTALL = ['install', '--prefer-offline', '--no-audit', '--no-fund'];

const OLDEST = {
  node: '20.12',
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
  typed: ['types', 'peer-types', 'undefined-options'],
};

const scratch = createScratch('package');
let directory;
let redis;
let options;
let tarball;

/** Each package manager's own package, and its arguments for adding others. */
const MANAGERS = {
  npm: { add: INSTALL },
  pnpm: { tool: 'pnpm@10', add: ['add', '--store-dir', scratch.path('pnpm-store')] },
  yarn: { tool: 'yarn@1', add: ['add', '--non-interactive', '--cache-folder', scratch.path('yarn-cache')] },
};

/** Installs a package, once, and resolves to its node_modules folder. */
async function obtain(tool) {
  const prefix = scratch.path(`tool-${tool}`);
  if (!fs.existsSync(prefix)) await run('npm', [...INSTALL, '--prefix', prefix, tool]);
  return path.join(prefix, 'node_modules');
}

/**
 * A new project that holds the programs of consumer/. With `nodeVersion`, the manager runs on that Node too.
 * `manifest` is its package.json before the packages are added.
 */
async function createProject(name, packages, nodeVersion, manager = 'npm', manifest = {}) {
  const cwd = scratch.path(name);
  fs.cpSync(path.join(__dirname, 'consumer'), cwd, { recursive: true });
  fs.writeFileSync(path.join(cwd, 'package.json'), JSON.stringify({ private: true, ...manifest }));
  const { tool, add } = MANAGERS[manager];
  const folders = [
    nodeVersion && path.join(await obtain(`${NODE_PACKAGE}@${nodeVersion}`), NODE_PACKAGE, 'bin'),
    tool && path.join(await obtain(tool), '.bin'),
    process.env.PATH,
  ];
  const env = {
    NODE_PATH: '',
    LDAP_BIND_PASSWORD: SERVICE.bindPassword,
    PATH: folders.filter(Boolean).join(path.delimiter),
    // Yarn has a default of its own.
    YARN_REGISTRY: (await run('npm', ['config', 'get', 'registry'])).trim(),
  };
  await run(manager, [...add, ...packages], { cwd, env });

  const node = (...args) =>
    run('node', args, { cwd, env }).then(
      (output) => output.trim(),
      (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`)),
    );
  const command = (...args) =>
    run(path.join(cwd, 'node_modules/.bin/passport-ldap-pooled'), args, { cwd, env });
  return { cwd, node, command };
}

beforeAll(async () => {
  const tls = createCA().server();
  directory = await startDirectory({ tls });
  redis = await startRedis();
  options = directory.strategyOptions({ tls: { mode: 'starttls', ca: tls.ca } });
  const [{ filename }] = JSON.parse(
    await run('npm', ['pack', '--json', '--pack-destination', scratch.folder], { cwd: ROOT }),
  );
  tarball = scratch.path(filename);
});
afterAll(() => Promise.all([directory?.stop(), redis?.stop(), scratch.remove()]));

describe.each([OLDEST, NEWEST])('the tarball on Node $node', (stack) => {
  let project;
  beforeAll(async () => {
    const packages = [tarball, `second-copy@file:${tarball}`, '@types/passport', ...stack.packages];
    project = await createProject(`on-${stack.node}`, packages, stack.node);
  });

  test('gets the ldapts that the tests run on', async () => {
    const { version } = JSON.parse(
      fs.readFileSync(path.join(project.cwd, 'node_modules/ldapts/package.json')),
    );
    expect(await project.node('--version')).toMatch(`v${stack.node}.`);
    expect(version).toMatch(/^8\.2\./);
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
    expect(results).toMatchObject({
      success: true,
      numPassedTests: Object.keys(require('./consumer/entries')).length,
    });
  });

  test('logs in, checks a group and shows the status page', async () => {
    const server = serverOptions(directory.url);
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

  test('has a command that checks a directory', async () => {
    const { url, bindDN, tls } = options;
    const args = ['--bind-dn', bindDN, '--user', 'alice', '--starttls', '--ca', tls.ca, '--json'];
    expect(JSON.parse(await project.command('check', url, ...args))).toMatchObject({ ok: true });
  });

  test('holds the manual, and every page that it links to', () => {
    const folder = path.join(project.cwd, 'node_modules/passport-ldap-pooled');
    const names = fs
      .readdirSync(folder, { recursive: true })
      .filter((name) => /^(?!node_modules).*\.md$/.test(name));
    expect(names).toEqual(expect.arrayContaining(['README.md', 'docs/recipes.md']));
    expect(names.map((name) => readPage(path.join(folder, name))).flatMap(brokenLinks)).toEqual([]);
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
    const flags =
      '--strict --exactOptionalPropertyTypes --noEmit --module nodenext --target es2022 --types node';
    expect(await project.node(require.resolve('typescript/bin/tsc'), ...flags.split(' '), ...files)).toBe('');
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
        'npm install kerberos',
      ]);
    });
  }
});

/** Runs consumer/bundled.js twice. The second process finds the login in the store. */
async function expectStoreToWork(runProgram, store) {
  const input = JSON.stringify({ options, store });
  await runProgram(input);
  expect(JSON.parse(await runProgram(input))).toEqual({ username: 'alice', storeHits: 1 });
}

describe.each(['pnpm', 'yarn'])('%s', (manager) => {
  test.each([OLDEST.node, NEWEST.node])(
    'installs the tarball on Node %s, and both stores work',
    async (node) => {
      const peers = ['express@5', 'passport@0.7', 'lmdb@3', 'ioredis@5.3', 'prom-client@15'];
      const project = await createProject(`${manager}-${node}`, [`file:${tarball}`, ...peers], node, manager);
      expect(await project.node('--version')).toMatch(`v${node}.`);
      expect(await project.node('load.mjs')).toBe('loaded');
      expect(await project.command('--help')).toContain('check');
      for (const store of [{ url: redis.url }, { path: 'cache' }])
        await expectStoreToWork((input) => project.node('bundled.js', input), store);
    },
  );
});

describe("the manual's way to replace a dependency's packages", () => {
  const { blocks } = readPage(path.join(ROOT, 'docs/migrating-from-passport-ldapauth.md'));
  const printed = (text) => blocks.map(({ lines }) => lines.join('\n')).find((block) => block.includes(text));
  const forFork = (text) =>
    text.replaceAll('passport-ldapauth', 'ldapauth-fork').replaceAll("/ldapauth'", "/ldapauth-fork'");
  const merged = (one, other) =>
    typeof one === 'object' && other
      ? Object.fromEntries(
          Object.keys({ ...one, ...other }).map((key) => [key, merged(one[key], other[key])]),
        )
      : (one ?? other);
  let plugin;

  beforeAll(async () => {
    const cwd = scratch.path('sample-plugin');
    const dependencies = { 'passport-ldapauth': '^2.1.0', 'ldapauth-fork': '^5.0.0' };
    fs.mkdirSync(cwd);
    fs.writeFileSync(
      path.join(cwd, 'package.json'),
      JSON.stringify({ name: 'sample-plugin', version: '1.0.0', dependencies }),
    );
    fs.writeFileSync(
      path.join(cwd, 'index.js'),
      "exports.LdapStrategy = require('passport-ldapauth'); exports.LdapAuth = require('ldapauth-fork');",
    );
    plugin = path.join(cwd, (await run('npm', ['pack', '--silent'], { cwd })).trim());
  });

  test.each([
    ['npm', '"$passport-ldapauth"', ['passport@0.2.0', 'express@4.0.0', 'ioredis@4', 'prom-client@14']],
    ['pnpm', 'overrides:', ['passport@0.4.1', 'express@4.16.0']],
    ['yarn', '"resolutions"', ['passport@0.5.3', 'express@4.17.1']],
  ])('works with %s, beside old packages', async (manager, mark, old) => {
    const name = `switched-${manager}`;
    fs.mkdirSync(scratch.path(name));
    for (const script of [printed('mkdir -p vendor'), forFork(printed('mkdir -p vendor'))])
      await run('sh', ['-c', script], { cwd: scratch.path(name) });
    const [lines, forkLines] = [printed(mark), forFork(printed(mark))];
    const manifest = manager === 'pnpm' ? {} : merged(JSON.parse(lines), JSON.parse(forkLines));
    if (manager === 'pnpm')
      fs.writeFileSync(scratch.path(`${name}/pnpm-workspace.yaml`), lines + forkLines.replace(mark, ''));
    const packages = [`file:${tarball}`, `file:${plugin}`, ...old];
    const project = await createProject(name, packages, undefined, manager, manifest);

    const input = JSON.stringify({ options, server: serverOptions(directory.url) });
    expect(JSON.parse(await project.node('switched.js', input))).toEqual({
      isStandIn: true,
      isForkStandIn: true,
      dropIn: 'alice',
      mistyped: 401,
      stranger: 401,
      native: 'bob',
      session: 'bob',
    });
    const lockFile = fs.readdirSync(project.cwd).find((file) => file.includes('lock'));
    expect(fs.readFileSync(path.join(project.cwd, lockFile), 'utf8')).not.toContain('ldapjs');
  });
});

describe('an esbuild bundle, away from node_modules', () => {
  const cwd = scratch.path('deployed');
  const runBundle = (input) => run(process.execPath, ['app.js', input], { cwd, env: { NODE_PATH: '' } });
  let project, warnings;
  beforeAll(async () => {
    project = await createProject('to-bundle', [tarball, 'lmdb@3', 'ioredis@6', 'prom-client@15']);
    ({ warnings } = await esbuild.build({
      entryPoints: [path.join(project.cwd, 'bundled.js')],
      outfile: path.join(cwd, 'app.js'),
      bundle: true,
      minify: true,
      platform: 'node',
      logLevel: 'silent',
    }));
  });

  test('holds the Redis store and the metrics', async () => {
    expect(warnings).toEqual([]);
    await expectStoreToWork(runBundle, { url: redis.url });
  });

  test("can be an ES module, by the manual's command, with the parts that load on demand", async () => {
    const { lines } = readPage(path.join(ROOT, 'docs/recipes.md')).blocks.find((block) =>
      block.lines[0].startsWith('esbuild'),
    );
    fs.copyFileSync(path.join(project.cwd, 'on-demand.mjs'), path.join(project.cwd, 'app.js'));
    const PATH = [path.join(ROOT, 'node_modules/.bin'), process.env.PATH].join(path.delimiter);
    await run('sh', ['-c', lines.join('\n')], { cwd: project.cwd, env: { PATH } });
    fs.copyFileSync(path.join(project.cwd, 'out/app.mjs'), path.join(cwd, 'app.mjs'));
    const output = await run(process.execPath, ['app.mjs', JSON.stringify(options)], {
      cwd,
      env: { NODE_PATH: '' },
    });
    expect(JSON.parse(output)).toEqual({ ok: true, username: 'alice', page: 200 });
  });

  test('says what the file store needs, and works once that is done', async () => {
    const store = { path: 'cache' };
    await expect(runBundle(JSON.stringify({ options, store }))).rejects.toThrow(
      /^Error: fileStore needs .*: npm install lmdb\n.*run that in the bundle's folder/m,
    );
    await run('npm', [...INSTALL, 'lmdb'], { cwd });
    await expectStoreToWork(runBundle, store);
  });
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
