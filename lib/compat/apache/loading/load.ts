import { existsSync, readFileSync, realpathSync } from 'node:fs';
import path from 'node:path';
import { findRelevant } from '../directives/relevance';
import type { ApacheRouterOptions } from '../options';
import { blame, type Warn } from '../problems';
import { type Directive, parse } from '../syntax/parse';
import { argumentsOf, wrong } from '../syntax/words';
import { filesMatching } from './includes';
import { moduleName, Modules } from './modules';
import { Variables } from './variables';
import { versionHolds } from './version';

/** Does what Apache does while it reads: includes, variables and conditions. What is left is plain directives. */
export class Loader {
  #serverRoot: string;
  readonly #variables: Variables;
  readonly #modules: Modules;
  readonly #filesOpen = new Set<string>();

  constructor(
    file: string,
    private readonly options: ApacheRouterOptions,
    private readonly warn: Warn,
  ) {
    this.#serverRoot = path.resolve(options.serverRoot ?? path.dirname(file));
    this.#variables = new Variables(options.define);
    this.#modules = new Modules(options.modules);
  }

  /** Makes a path in the configuration absolute. */
  readonly resolve = (file: string): string => path.resolve(this.#serverRoot, file);

  load(file: string): Directive[] {
    const identity = realpathSync(file);
    if (this.#filesOpen.has(identity)) throw new RangeError(`${file} includes itself.`);
    this.#filesOpen.add(identity);
    const directives = this.#expandAll(parse(readFileSync(file), file));
    this.#filesOpen.delete(identity);
    return directives;
  }

  #expandAll(directives: Directive[]): Directive[] {
    return directives.flatMap((directive) => this.#expand(this.#variables.substitute(directive)));
  }

  #expand(directive: Directive): Directive[] {
    switch (directive.key) {
      case 'define':
        this.#variables.define(directive);
        return [];
      case 'undefine':
        this.#variables.undefine(directive);
        return [];
      case 'loadmodule':
        this.#modules.load(directive.text.replace(/\s.*|["']/gs, ''));
        return [];
      case 'serverroot':
        this.#serverRoot = this.resolve(this.options.serverRoot ? '.' : argumentsOf(directive, 'a path')[0]);
        return [];
      case 'include':
      case 'includeoptional':
        return this.#include(directive);
      case '<ifmodule>':
      case '<ifdefine>':
      case '<iffile>':
      case '<ifversion>':
        return this.#holds(directive) ? this.#expandAll(directive.children) : [];
      case '<macro>':
        return []; // It does nothing until `Use`, which is refused.
      default:
        return [{ ...directive, children: this.#expandAll(directive.children) }];
    }
  }

  #include(directive: Directive): Directive[] {
    const pattern = this.resolve(argumentsOf(directive, 'a path')[0]);
    return blame(directive, directive.name, () => {
      const files = filesMatching(pattern);
      if (files.length === 0 && directive.key === 'include')
        throw wrong(directive, `finds no file at ${pattern}. Check the path, or set options.serverRoot.`);
      return files.flatMap((file) => this.load(file));
    });
  }

  #holds(section: Directive): boolean {
    const relevant = findRelevant(section.children);
    if (!relevant) return false;
    if (section.key === '<ifversion>') return versionHolds(section);

    const [condition] = argumentsOf({ ...section, text: section.text.replace(/^!\s+/, '!') }, 'one name');
    const isNegated = condition.startsWith('!');
    const name = condition.slice(isNegated ? 1 : 0);
    if (section.key === '<iffile>') return existsSync(this.resolve(name)) !== isNegated;
    if (section.key === '<ifmodule>') return this.#hasModule(section, name, relevant) !== isNegated;

    const isDefined = this.#variables.has(name);
    if (!isDefined && !isNegated && this.options.define?.[name] !== false) {
      this.warn(
        section,
        `${name} is not defined, so ${relevant.name} is skipped. ` +
          `Say whether Apache runs with -D${name}: options.define = { ${name}: true } or false.`,
      );
    }
    return isDefined !== isNegated;
  }

  #hasModule(section: Directive, name: string, relevant: Directive): boolean {
    const isLoaded = this.#modules.has(name);
    if (isLoaded !== undefined) return isLoaded;
    throw wrong(
      section,
      `decides whether ${relevant.name} applies, but the file does not say whether ${name} is loaded. ` +
        `Set options.modules = { ${moduleName(name)}: true } or false.`,
    );
  }
}
