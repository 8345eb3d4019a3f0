'use strict';

// Type-checks the `ts` and `js` snippets of the manual against the built package, and follows its relative links.
// As a command: node scripts/check-docs.js [FILE...]

const fs = require('node:fs');
const path = require('node:path');
const { brokenLinks } = require('./docs/links');
const { readPage } = require('./docs/page');
const { typeErrors } = require('./docs/snippets');

const ROOT = path.join(__dirname, '..');

function allPages() {
  return ['.', 'docs', 'bench', 'example-app']
    .map((folder) => path.join(ROOT, folder))
    .filter((folder) => fs.existsSync(folder))
    .flatMap((folder) => fs.readdirSync(folder).map((name) => path.join(folder, name)))
    .filter((file) => file.endsWith('.md'));
}

const named = process.argv.slice(2).map((file) => path.resolve(file));
const pages = (named.length > 0 ? named : allPages()).map(readPage);
const snippets = pages.flatMap((page) => page.snippets);
const problems = [...pages.flatMap(brokenLinks), ...typeErrors(snippets)];

for (const { file, line, message } of problems)
  console.error(`${path.relative('.', file)}:${line}: ${message}`);
console.log(`Checked ${snippets.length} snippets in ${pages.length} pages: ${problems.length} problems.`);
if (problems.length > 0) process.exitCode = 1;
