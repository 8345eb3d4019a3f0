'use strict';

const fs = require('node:fs');

const EXTENSIONS = new Map(Object.entries({ ts: 'ts', typescript: 'ts', js: 'js', javascript: 'js' }));

/** Splits a Markdown file into its `prose` lines and its code `blocks`. The `snippets` are those in TypeScript or JavaScript. */
function readPage(file) {
  const [prose, blocks] = [[], []];
  let block;
  for (const [index, text] of fs.readFileSync(file, 'utf8').split(/\r?\n/).entries()) {
    const [, fence, language] = /^\s*(`{3,})(\w*)/.exec(text) ?? [];
    if (block && fence?.startsWith(block.fence)) block = undefined;
    else if (block) block.lines.push(text);
    else if (fence) {
      block = { file, line: index + 2, fence, extension: EXTENSIONS.get(language), lines: [] };
      blocks.push(block);
    } else prose.push({ line: index + 1, text });
  }
  return { file, prose, blocks, snippets: blocks.filter(({ extension }) => extension) };
}

/** A snippet that begins with a comment such as `// app.js` is a whole file, which others on its page may import. */
function fileNameOf({ lines: [first = ''] }) {
  return /^\/\/ ([\w-]+\.[jt]s)$/.exec(first)?.[1];
}

module.exports = { fileNameOf, readPage };
