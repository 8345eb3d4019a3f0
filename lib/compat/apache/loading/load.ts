import { readFileSync, realpathSync } from 'node:fs';
import path from 'node:path';
import { findRelevant } from '../directives/relevance';
import { withoutUnusedConditions } from '../moves/rewrite-rules';
import type { ApacheRouterOptions } from '../options';
import { ApacheConfigError, blame, type Problems, type Warn } from '../problems';
import { parse } from '../syntax/parse';
import { argumentsOf, type Directive, wrong } from '../syntax/words';
import { exists, filesMatching, isFolder } from './includes';
import { moduleName, Modules, versionHolds } from './server';
import { Variables } from './variables';

/** Stock files that often hold only comments, and so get no warning for it. */
const NEVER_HAS_RULES = /^(?:charset|localized-error-pages|ports|00-optional)\.conf$/;

/** Expands includes, variables and conditions, as Apache does while it reads a configuration. */
export class Loader {
  #serverRoot: string;
  #isRootGuessed: boolean;
  readonly #variables: Variables;
  readonly #modules: Modules;
  readonly #filesOpen = new Set<string>();
  #hasDirectives = false;

  constructor(
    file: string,
    private readonly options: ApacheRouterOptions,
    private readonly warn: Warn,
    private readonly problems: Problems,
  ) {
    this.#serverRoot = path.resolve(options.serverRoot ?? path.dirname(file));
    this.#isRootGuessed = options.serverRoot === undefined;
    this.#variables = new Variables(options.define);
    this.#modules = new Modules(options.modules);
  }

  readonly resolve = (file: string): string => path.resolve(this.#serverRoot, file);

  load(file: string): Directive[] {
    const directives = this.problems.attempt(() => this.#read(file)) ?? [];
    if (!this.#hasDirectives && this.problems.count === 0) {
      const problem = 'There is no directive here, so every path would be open. Check what wrote the file.';
      this.problems.add(new ApacheConfigError({ file, line: 1 }, problem));
    }
    return withoutUnusedConditions(directives);
  }

  #read(file: string): Directive[] {
    const identity = realpathSync(file);
    if (isFolder(file)) throw new TypeError(`${file} is a folder. Name a file, which may Include a folder.`);
    if (this.#filesOpen.has(identity)) throw new RangeError(`${file} includes itself.`);
    const parsed = parse(readFileSync(file), file, this.problems);
    this.#hasDirectives ||= parsed.some(({ key }) => !/^(?:include(?:optional)?|serverroot)$/.test(key));
    if (this.#filesOpen.size > 0 && parsed.length === 0 && !NEVER_HAS_RULES.test(path.basename(file)))
      this.warn({ file, line: 1 }, 'This included file is empty, or has only comments. Check what wrote it.');

    this.#filesOpen.add(identity);
    const directives = this.#expandAll(parsed);
    this.#filesOpen.delete(identity);
    return directives;
  }

  #expandAll(directives: Directive[]): Directive[] {
    const expand = (line: Directive): Directive[] => this.#expand(this.#variables.substitute(line));
    return directives.flatMap((line) => this.problems.attempt(() => expand(line)) ?? []);
  }

  #expand(directive: Directive): Directive[] {
    const { key, text, children } = directive;
    if (key === 'include' || key === 'includeoptional') return this.#include(directive);
    if (/^<if(?:module|define|file|version)>$/.test(key)) return this.#conditional(directive);
    if (key === '<macro>') return []; // A macro has no effect without `Use`, which is refused.

    if (key === 'define') this.#variables.define(directive);
    else if (key === 'undefine') this.#variables.undefine(directive);
    else if (key === 'loadmodule') this.#modules.load(text.replace(/\s.*|["']/gs, ''));
    else if (key === 'serverroot') {
      this.#serverRoot = this.resolve(this.options.serverRoot ? '.' : argumentsOf(directive, 'a path')[0]);
      this.#isRootGuessed = false;
    } else return [{ ...directive, children: this.#expandAll(children) }];
    return [];
  }

  #include(directive: Directive): Directive[] {
    const [given] = argumentsOf(directive, 'a path');
    const pattern = this.resolve(given);
    return blame(directive, directive.name, () => {
      const files = filesMatching(pattern);
      if (files.length === 0) {
        const problem = `finds no file at ${pattern}. Check the path, or set options.serverRoot.`;
        if (directive.key === 'include') throw wrong(directive, problem);
        if (this.#isRootGuessed && !path.isAbsolute(given))
          this.warn(directive, `${directive.name} ${problem}`);
      }
      return files.flatMap((file) => this.problems.attempt(() => this.#read(file)) ?? []);
    });
  }

  /** A condition that cannot be decided is an error if it holds a rule or a virtual host. */
  #conditional(section: Directive): Directive[] {
    const { children } = section;
    try {
      if (!this.#decide(section)) {
        if (section.key === '<ifmodule>') this.#variables.noteSkipped(children);
        return [];
      }
    } catch (undecided) {
      const hasHost = children.some(({ key }) => key === '<virtualhost>');
      if (hasHost || !(undecided instanceof ApacheConfigError)) throw undecided;
      if (findRelevant(withoutUnusedConditions(children))) throw undecided;
      return markUndecided(this.#expandAll(children), undecided);
    }
    return this.#expandAll(children);
  }

  #decide(section: Directive): boolean {
    if (section.key === '<ifversion>') return versionHolds(section);
    const [condition] = argumentsOf({ ...section, text: section.text.replace(/^!\s+/, '!') }, 'one name');
    const isNegated = condition.startsWith('!');
    const name = condition.slice(isNegated ? 1 : 0);
    if (section.key === '<iffile>')
      return blame(section, section.name, () => exists(this.resolve(name))) !== isNegated;

    const [isPresent, state, setting] =
      section.key === '<ifmodule>'
        ? [this.#modules.has(name), 'loaded', `modules = { ${moduleName(name)}: true }`]
        : [this.#variables.has(name), 'defined', `define = { ${name}: true }`];
    if (isPresent !== undefined) return isPresent !== isNegated;
    const problem = `affects access, but the file does not say whether ${name} is ${state}`;
    throw wrong(section, `${problem}. Set options.${setting} or false.`);
  }
}

function markUndecided(lines: Directive[], undecided: ApacheConfigError): Directive[] {
  return lines.map((line) => ({ ...line, undecided, children: markUndecided(line.children, undecided) }));
}
