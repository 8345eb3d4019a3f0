'use strict';

const path = require('node:path');
const ts = require('typescript');

/** What a snippet may use without declaring it. */
const AMBIENT = `
  declare const express: typeof import('express');
  declare const app: import('express').Express;
  declare const handler: import('express').RequestHandler;
  declare const login: import('express').RequestHandler;
  declare const req: import('express').Request;
  declare const res: import('express').Response;
  declare const passport: import('passport').PassportStatic;
  declare const ldap: import('passport-ldap-pooled').LdapPooledStrategy;
  declare const options: import('passport-ldap-pooled').StrategyOptions;
  declare const url: string;
  declare module 'express-session';
`;

const COMPILER_OPTIONS = {
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2023.d.ts'],
  module: ts.ModuleKind.Preserve, // allows import, require and top-level await alike
  moduleDetection: ts.ModuleDetectionKind.Force,
  types: ['node'],
  typeRoots: [path.join(__dirname, '../../node_modules/@types')],
  strict: true,
  checkJs: true,
  noEmit: true,
  skipLibCheck: true,
};

/** JavaScript has nowhere to write the type of a parameter. */
const IMPLICIT_ANY = [7006, 7019, 7031];

/** Compiles each snippet as a module of its own. They lie in this package, so its name resolves to dist/. */
function typeErrors(snippets) {
  const sources = new Map([
    [path.join(__dirname, 'ambient.d.ts'), { file: __filename, line: 1, lines: [AMBIENT] }],
    ...snippets.map((snippet, index) => [path.join(__dirname, `${index}.${snippet.extension}`), snippet]),
  ]);
  const host = ts.createCompilerHost(COMPILER_OPTIONS);
  host.readFile = (name) => sources.get(name)?.lines.join('\n') ?? ts.sys.readFile(name);
  const program = ts.createProgram([...sources.keys()], COMPILER_OPTIONS, host);

  return [...sources].flatMap(([name, { file, line, extension }]) => {
    const source = program.getSourceFile(name);
    return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)]
      .filter(({ code }) => extension !== 'js' || !IMPLICIT_ANY.includes(code))
      .map(({ start, messageText }) => ({
        file,
        line: line + source.getLineAndCharacterOfPosition(start).line,
        message: ts.flattenDiagnosticMessageText(messageText, '\n'),
      }));
  });
}

module.exports = { typeErrors };
