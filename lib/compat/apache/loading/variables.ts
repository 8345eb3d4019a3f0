import { argumentsOf, type Directive } from '../syntax/words';

export class Variables {
  /** A name that is known not to be defined has `undefined`. */
  readonly #defined = new Map<string, { value?: string; flaw?: string } | undefined>();

  constructor(given: Readonly<Record<string, string | boolean>> = {}) {
    for (const [name, value] of Object.entries(given))
      if (typeof value === 'string') this.#defined.set(name, { value });
      else this.#defined.set(name, value ? {} : undefined);
  }

  /** `undefined` if unknown: Apache may get the name from `-D`, or from a file that is not read here. */
  has(name: string): boolean | undefined {
    return this.#defined.has(name) ? this.#defined.get(name) !== undefined : undefined;
  }

  /** A fault in the value is reported only by the directives that use it. */
  define(directive: Directive): void {
    const [name, value] = argumentsOf({ ...directive, flaw: undefined }, 'a name and perhaps a value', 2);
    this.#defined.set(name, { value, flaw: directive.flaw });
  }

  /** Notes as undefined each name that is defined only for an absent module, as Debian does for CGI. */
  noteSkipped(directives: Directive[]): void {
    for (const { key, text, children } of directives) {
      const name = text.replace(/\s.*|["']/gs, '');
      if (key === 'define' && !this.#defined.has(name)) this.#defined.set(name, undefined);
      this.noteSkipped(children);
    }
  }

  undefine(directive: Directive): void {
    this.#defined.set(argumentsOf(directive, 'a name')[0], undefined);
  }

  /** Fills in each `${NAME}`, from `Define` or else from the environment. */
  substitute(directive: Directive): Directive {
    let { flaw } = directive;
    const text = directive.text.replace(/\$\{([^}:]+)\}/g, (reference, name: string) => {
      const definition = this.#defined.get(name);
      const value = definition?.value ?? (Object.hasOwn(process.env, name) ? process.env[name] : undefined);
      flaw ??= definition?.flaw;
      if (value === undefined)
        flaw ??= `uses ${reference}, which is not set. Set it with Define, options.define or the environment.`;
      return value ?? reference;
    });
    return { ...directive, text: text.trim(), flaw };
  }
}
