'use strict';

const fs = require('node:fs');
const path = require('node:path');
const { bin, name } = require('../../package.json');

const ROOT = path.join(__dirname, '../..');

/** A reader's project with this package linked in. It lies in the checkout, so that it finds the other packages there. */
function createProject(type) {
  fs.mkdirSync(path.join(ROOT, '.cache'), { recursive: true });
  const folder = fs.mkdtempSync(path.join(ROOT, '.cache', 'manual-'));
  const place = (file) => {
    fs.mkdirSync(path.dirname(path.join(folder, file)), { recursive: true });
    return path.join(folder, file);
  };
  const write = (file, text) => (fs.writeFileSync(place(file), text), path.join(folder, file));

  write('package.json', JSON.stringify({ private: true, type }));
  fs.symlinkSync(ROOT, place(`node_modules/${name}`));
  fs.symlinkSync(path.join(ROOT, bin[name]), place(`node_modules/.bin/${name}`));
  return { folder, write, remove: () => fs.rmSync(folder, { recursive: true, force: true }) };
}

module.exports = { createProject };
