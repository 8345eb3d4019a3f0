'use strict';

// Node spends far longer finding and opening a small file than running it. So the modules that every application loads
// are moved into one file, dist/core.js. Each leaves a stub in its place, so all paths still lead to one copy of it.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const CORE = 'core.js';

/** What these load at once is packed. What they require later, inside a function, stays in its own file. */
const ENTRY_POINTS = ['index.js', 'compat/ldapauth/authenticate.js', 'compat/ldapauth/fork/index.js'];

const RELATIVE_REQUIRE = /(?<![\w.])require\((["'])(\.\.?(?:\/[^"']*)?)\1\)/g;

/** Such a module depends on being a file of its own. */
const NEEDS_OWN_FILE = /\bmodule\.exports\b|\b__dirname\b|\b__filename\b/;

const LIST_LOADED = `
  for (const file of process.argv.slice(1)) require(file);
  const namesIn = (exported) => Object.getOwnPropertyNames(exported ?? {});
  const loaded = Object.values(require.cache).map((each) => [each.filename, namesIn(each.exports)]);
  console.log(JSON.stringify(loaded));
`;

const LOADER = `
const loaded = new Map();

function loadModule(name) {
  if (!loaded.has(name)) {
    loaded.set(name, {});
    try {
      modules[name](loaded.get(name));
    } catch (error) {
      loaded.delete(name);
      throw error;
    }
  }
  return loaded.get(name);
}

exports.loadModule = loadModule;
`;

/** The path of `file` as `require` takes it in `folder`. */
function pathFrom(folder, file) {
  const relative = path.relative(folder, file).replaceAll(path.sep, '/');
  return relative.startsWith('../') ? relative : `./${relative}`;
}

/** The names that each module of the core exports, by its file. */
function findCore(dist) {
  const entryPoints = ENTRY_POINTS.map((name) => path.join(dist, name));
  const loaded = JSON.parse(execFileSync(process.execPath, ['--eval', LIST_LOADED, ...entryPoints]));
  const own = loaded.filter(([file]) => file.startsWith(dist + path.sep));
  return new Map(own.filter(([file]) => !NEEDS_OWN_FILE.test(fs.readFileSync(file, 'utf8'))));
}

/** One other character would make V8 hold the whole file in two bytes a character, and read it more slowly. */
function asAscii(source) {
  return source.replace(
    /[\u0080-\uffff]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function packedModule(dist, core, file) {
  const source = fs.readFileSync(file, 'utf8').replace(RELATIVE_REQUIRE, (_call, _quote, wanted) => {
    const target = require.resolve(path.resolve(path.dirname(file), wanted));
    return `${core.has(target) ? 'loadModule' : 'require'}("${pathFrom(dist, target)}")`;
  });
  // The parentheses make V8 compile the function at once. Without them it reads the text twice.
  return `"${pathFrom(dist, file)}": (function (exports) {\n${asAscii(source)}}),\n`;
}

function stub(dist, file, names) {
  const corePath = pathFrom(path.dirname(file), path.join(dist, CORE));
  return [
    '"use strict";',
    `module.exports = require("${corePath}").loadModule("${pathFrom(dist, file)}");`,
    '// Never runs. Node reads the names for `import` from it.',
    ...names.map((name) => `0 && (exports.${name} = 0);`),
    '',
  ].join('\n');
}

/** Rewrites a folder of tsc's output in place. */
function packCore(folder) {
  const dist = fs.realpathSync(folder);
  const core = findCore(dist);
  const modules = [...core.keys()].map((file) => packedModule(dist, core, file));
  const text = `"use strict";\nconst modules = {\n${modules.join('\n')}};\n${LOADER}`;
  fs.writeFileSync(path.join(dist, CORE), text, { flag: 'wx' });
  for (const [file, names] of core) fs.writeFileSync(file, stub(dist, file, names));
}

module.exports = { packCore };
