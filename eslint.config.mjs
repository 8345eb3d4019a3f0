import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// A request flows from left to right, and a folder may import only what lies to its right.
const LAYERS = ['compat', 'http', 'directory', 'cache', 'pool', 'config', 'ldap'];
const EXPRESS = ['express', 'passport', 'passport-strategy'];

function importsOf(layer) {
  const forbidden =
    {
      compat: LAYERS.slice(1), // built on the public API alone
      cache: LAYERS.filter((other) => other !== 'cache'),
    }[layer] ?? LAYERS.slice(0, LAYERS.indexOf(layer));
  const packages = [
    ...(layer === 'ldap' ? [] : ['ldapts']),
    ...(['compat', 'http'].includes(layer) ? [] : EXPRESS),
  ];
  const message = 'Imports flow one way: see docs/architecture.md.';
  return {
    files: [`lib/${layer}/**`],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          paths: packages.map((name) => ({ name, message })),
          patterns: [{ regex: `^(\\.\\./)+(${forbidden.join('|')})/`, message }],
        },
      ],
    },
  };
}

export default defineConfig(
  { ignores: ['dist', '.cache', 'coverage'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error', 'prefer-const': 'error' } },
  { files: ['test/**'], languageOptions: { globals: globals.jest } },
  {
    files: ['lib/**'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  LAYERS.map(importsOf),
);
