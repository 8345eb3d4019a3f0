'use strict';

const fs = require('node:fs');
const path = require('node:path');
const { readPage } = require('./page');

const LINK = /\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)/g;

/** The anchors that GitHub makes of a page's headings. */
function anchorsOf(file) {
  return readPage(file)
    .prose.flatMap(({ text }) => /^#+ +(.*)/.exec(text)?.[1] ?? [])
    .map((heading) =>
      heading
        .toLowerCase()
        .replace(/[^\p{L}\d _-]/gu, '')
        .replaceAll(' ', '-'),
    );
}

function leadsSomewhere(from, link) {
  if (/^[a-z]+:/.test(link)) return true;
  const [name, anchor] = link.split('#').map(decodeURIComponent);
  const target = name ? path.resolve(path.dirname(from), name) : from;
  return fs.existsSync(target) && (!anchor || !target.endsWith('.md') || anchorsOf(target).includes(anchor));
}

function brokenLinks({ file, prose }) {
  return prose.flatMap(({ line, text }) =>
    Array.from(
      text.replace(/`[^`]*`/g, 'code').matchAll(LINK),
      ([, inline, reference]) => inline ?? reference,
    )
      .filter((link) => !leadsSomewhere(file, link))
      .map((link) => ({ file, line, message: `The link ${link} leads nowhere.` })),
  );
}

module.exports = { brokenLinks };
