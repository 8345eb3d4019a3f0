'use strict';

const fs = require('node:fs');

const EXTENSIONS = new Map(Object.entries({ ts: 'ts', typescript: 'ts', js: 'js', javascript: 'js' }));

/** Splits a Markdown file into its `prose` lines and its TypeScript and JavaScript `snippets`. */
function readPage(file) {
  const page = { file, prose: [], snippets: [] };
  let block;
  for (const [index, text] of fs.readFileSync(file, 'utf8').split(/\r?\n/).entries()) {
    const [, fence, language] = /^\s*(`{3,})(\w*)/.exec(text) ?? [];
    if (block && fence?.startsWith(block.fence)) block = undefined;
    else if (block) block.lines.push(text);
    else if (fence) {
      block = { file, line: index + 2, fence, extension: EXTENSIONS.get(language), lines: [] };
      if (block.extension) page.snippets.push(block);
    } else page.prose.push({ line: index + 1, text });
  }
  return page;
}

module.exports = { readPage };
