'use strict';

const { execFileSync } = require('node:child_process');
const path = require('node:path');
const ts = require('typescript');
const { fileNameOf } = require('./page');
const { createProject } = require('./project');

/** What a snippet may use without declaring it, unless it is a whole file. */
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
`;

/** What Passport puts on a request. JavaScript has nowhere to declare it. */
const PASSPORT_FIELDS = `
  import type { Profile } from 'passport-ldap-pooled';
  import 'express-session';
  declare global { namespace Express { interface User extends Profile {} } }
  declare module 'express-session' { interface SessionData { messages: string[] } }
`;

/** `Preserve` allows import, require and top-level await alike. */
const FOR_JAVASCRIPT = { allowJs: true, checkJs: true, declaration: false, module: ts.ModuleKind.Preserve };

/** JavaScript has nowhere to write the type of a parameter. */
const IMPLICIT_ANY = [7006, 7019, 7031];

/** Such a snippet changes the types of its whole program, and would hide the others' faults. */
const CHANGES_TYPES = /^declare (global|module)\b/m;

/** What `tsc --init` writes, with Node's types as its comments advise, and the decorators of NestJS. */
function readersOptions({ folder }) {
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '--init'], { cwd: folder });
  const { config } = ts.readConfigFile(path.join(folder, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, folder);
  return { ...options, types: ['node'], experimentalDecorators: true };
}

/** Each program would otherwise parse the same libraries again. */
function sharedHost(options) {
  const host = ts.createCompilerHost(options);
  const { getSourceFile } = host;
  const parsed = new Map();
  host.getSourceFile = (name, ...rest) =>
    parsed.get(name) ?? parsed.set(name, getSourceFile(name, ...rest)).get(name);
  return host;
}

function errorsIn(program, { source: name, file, line, extension }) {
  const source = program.getSourceFile(name);
  return [
    ...program.getSyntacticDiagnostics(source),
    ...program.getSemanticDiagnostics(source),
    ...(extension === 'ts' ? program.getDeclarationDiagnostics(source) : []),
  ]
    .filter(({ code }) => extension !== 'js' || !IMPLICIT_ANY.includes(code))
    .map(({ start, messageText }) => ({
      file,
      line: line + source.getLineAndCharacterOfPosition(start).line,
      message: ts.flattenDiagnosticMessageText(messageText, '\n'),
    }));
}

/** Compiles each snippet as a module of its own, in a new project that has this package installed. */
function typeErrors(snippets) {
  const project = createProject('module');
  try {
    const options = readersOptions(project);
    const ambient = project.write('ambient.d.ts', AMBIENT);
    const passportFields = project.write('passport-fields.d.ts', PASSPORT_FIELDS);
    const pages = [...new Set(snippets.map(({ file }) => file))];
    const kinds = {
      ts: { options, host: sharedHost(options), roots: [] },
      js: { options: { ...options, ...FOR_JAVASCRIPT }, host: sharedHost(options), roots: [passportFields] },
    };

    const programs = new Map();
    for (const snippet of snippets) {
      const { file, line, extension, lines } = snippet;
      const [text, name] = [lines.join('\n'), fileNameOf(snippet)];
      const source = project.write(`${pages.indexOf(file)}/${name ?? `${line}.${extension}`}`, text);
      const key = CHANGES_TYPES.test(text) ? source : `${extension} ${Boolean(name)}`;
      if (!programs.has(key)) programs.set(key, { ...kinds[extension], isWhole: Boolean(name), members: [] });
      programs.get(key).members.push({ ...snippet, source });
    }

    return [...programs.values()].flatMap(({ options, host, roots, isWhole, members }) => {
      const names = [...roots, ...(isWhole ? [] : [ambient]), ...members.map(({ source }) => source)];
      const program = ts.createProgram(names, options, host);
      return members.flatMap((member) => errorsIn(program, member));
    });
  } finally {
    project.remove();
  }
}

module.exports = { typeErrors };
