'use strict';

// The import rules of lib/, for dependency-cruiser. docs/architecture.md explains them.

/** A folder may import only those that follow it. */
const LAYERS = [
  'cli',
  'compat',
  'negotiate',
  'http',
  'diagnosis',
  'status',
  'directory',
  'dialects',
  'pool',
  'config',
  'ldap',
];

const below = (layer) => LAYERS.slice(LAYERS.indexOf(layer) + 1);
const folders = (names) => `^lib/(${names.join('|')})/`;
const packages = (names) => `(^|/)node_modules/(@types/)?(${names.join('|')})/`;
const forbid = (name, from, to) => ({ name, severity: 'error', from, to });

module.exports = {
  forbidden: [
    forbid('no-cycle', {}, { circular: true }),
    ...LAYERS.slice(1).map((layer, index) =>
      forbid('one-way', { path: folders([layer]) }, { path: folders(LAYERS.slice(0, index + 1)) }),
    ),
    forbid(
      'public-api-only',
      { path: folders(['cli', 'compat']) },
      { path: folders([...below('compat'), 'cache']) },
    ),
    forbid('common-knows-no-layer', { path: folders(['common']) }, { path: folders([...LAYERS, 'cache']) }),
    forbid('cache-knows-no-ldap', { path: folders(['cache']) }, { path: folders(LAYERS) }),
    forbid('cache-serves-directory', { path: folders(below('directory')) }, { path: folders(['cache']) }),
    forbid('ldapts-in-ldap-only', { pathNot: folders(['ldap']) }, { path: packages(['ldapts']) }),
    forbid(
      'http-at-the-edge',
      { path: folders([...below('status'), 'cache']) },
      { path: packages(['express', 'passport', 'passport-strategy']) },
    ),
  ],
  options: {
    tsPreCompilationDeps: true, // imports of types count too
    doNotFollow: { path: 'node_modules' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['require', 'node', 'default'] },
  },
};
