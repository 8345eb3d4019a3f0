'use strict';

// Runs the manual's programs and commands as they are printed. Only the directory's address and the port are replaced.

const { spawn } = require('node:child_process');
const { once } = require('node:events');
const path = require('node:path');
const ts = require('typescript');
const { fileNameOf, readPage } = require('../../scripts/docs/page');
const { createProject } = require('../../scripts/docs/project');
const { LOOPBACK, freePort } = require('../../scripts/servers/ports');
const { SERVICE } = require('../../scripts/servers/sample-directory');
const { run } = require('../../scripts/system/run');
const { eventually } = require('./eventually');

const PRINTED_SERVER = 'ldaps://ldap.example.com';
const PRINTED_PORT = /\b3000\b/g;
const COMPILER_OPTIONS = {
  target: 'es2023',
  module: 'esnext',
  verbatimModuleSyntax: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

const pageAt = (name) => readPage(path.join(__dirname, '../..', name));

/** The names of the whole files on a page. */
const filesOn = (page) => pageAt(page).snippets.flatMap((snippet) => fileNameOf(snippet) ?? []);

function aimedAt({ ldapsUrl }, lines) {
  const text = lines.join('\n').replaceAll(PRINTED_SERVER, ldapsUrl);
  if (/ldaps?:\/\//.test(text.replaceAll(ldapsUrl, '')))
    throw new Error(`What the tests run may name no server but ${PRINTED_SERVER}.`);
  return text;
}

const environmentFor = ({ ca }) => ({
  NODE_EXTRA_CA_CERTS: ca,
  LDAP_BIND_PASSWORD: SERVICE.bindPassword,
  AUTH_SECRET: 'a sample secret for the tests of the manual',
  npm_config_offline: 'true',
});

/** Saves a page's files in a new project and starts one. `server` is `{ ldapsUrl, ca }`. `edit` may change that file. */
async function startProgram(page, name, server, edit = (text) => text) {
  const project = createProject(name.endsWith('.ts') ? 'module' : 'commonjs');
  const port = await freePort();
  const compiled = (file) => file.replace(/ts$/, 'js');
  for (const snippet of pageAt(page).snippets.filter(fileNameOf)) {
    const file = fileNameOf(snippet);
    const printed = snippet.lines.join('\n');
    const text = aimedAt(server, [(file === name ? edit(printed) : printed).replace(PRINTED_PORT, port)]);
    const transpile = () => ts.transpileModule(text, { compilerOptions: COMPILER_OPTIONS }).outputText;
    project.write(compiled(file), snippet.extension === 'ts' ? transpile() : text);
  }

  const env = { PATH: process.env.PATH, ...environmentFor(server) };
  const child = spawn(process.execPath, [compiled(name)], { cwd: project.folder, env });
  const closed = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const stop = () => (child.kill(), closed.then(project.remove));

  const url = `http://${LOOPBACK}:${port}`;
  try {
    await eventually(() => child.exitCode !== null || fetch(url, { redirect: 'manual' }), {
      timeoutMs: 60_000,
    });
    if (child.exitCode !== null) throw new Error(`It ended with ${child.exitCode}.`);
  } catch (error) {
    await stop();
    throw new Error(`${name} did not start:\n${output}`, { cause: error });
  }
  return { url, stop, output: () => output };
}

/** Runs the first block on a page that begins with `start` in a shell, and resolves to its output. */
async function runCommand(page, start, server) {
  const { lines } = pageAt(page).blocks.find((block) => block.lines[0]?.startsWith(start));
  const project = createProject('commonjs');
  try {
    return await run('sh', ['-c', aimedAt(server, lines)], {
      cwd: project.folder,
      env: environmentFor(server),
    });
  } finally {
    project.remove();
  }
}

module.exports = { filesOn, runCommand, startProgram };
