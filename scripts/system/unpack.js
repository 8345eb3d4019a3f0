'use strict';

// Unpacks a Debian package, and the dependencies that this machine lacks, without root and without installing it.

const fs = require('node:fs');
const path = require('node:path');
const { run } = require('./run');

/** Gives apt private state, and switches off the hooks through which `update` would touch the system. */
function privateApt(folder) {
  for (const name of ['lists', 'archives'])
    fs.mkdirSync(path.join(folder, name, 'partial'), { recursive: true });
  const config = path.join(folder, 'apt.conf');
  const lines = [
    `Dir::State::Lists "${folder}/lists";`,
    `Dir::Cache "${folder}";`,
    ...['Pre-Invoke', 'Post-Invoke', 'Post-Invoke-Success'].map((hook) => `#clear APT::Update::${hook};`),
  ];
  fs.writeFileSync(config, `${lines.join('\n')}\n`);
  return (...args) => run('apt-get', ['-c', config, ...args], { cwd: folder, env: { LC_ALL: 'C' } });
}

/** `destination` appears by a rename, so it is complete or absent, even after Ctrl-C or beside a second run. */
async function unpack(packageName, destination) {
  fs.mkdirSync(path.dirname(destination), { recursive: true });
  const folder = fs.mkdtempSync(`${destination}.partial-`);
  const root = path.join(folder, 'root');
  try {
    const apt = privateApt(folder);
    await apt('update');
    const plan = await apt('install', '--simulate', '--no-install-recommends', packageName);
    const needed = [...plan.matchAll(/^Inst (\S+)/gm)].map((match) => match[1]);
    await apt('download', ...new Set([packageName, ...needed]));
    for (const file of fs.readdirSync(folder).filter((name) => name.endsWith('.deb'))) {
      await run('dpkg', ['--extract', path.join(folder, file), root]);
    }
    fs.renameSync(root, destination);
  } catch (error) {
    if (!fs.existsSync(destination)) throw error;
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** The environment in which an unpacked program finds the libraries that were unpacked with it. */
function libraryEnvironment(root) {
  const folders = ['usr/lib', 'lib']
    .map((name) => path.join(root, name))
    .filter((folder) => fs.existsSync(folder))
    .flatMap((folder) => [
      folder,
      ...fs
        .readdirSync(folder)
        .filter((name) => name.includes('-linux-'))
        .map((name) => path.join(folder, name)),
    ]);
  return { LD_LIBRARY_PATH: [...folders, process.env.LD_LIBRARY_PATH].filter(Boolean).join(':') };
}

module.exports = { unpack, libraryEnvironment };
