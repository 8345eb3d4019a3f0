import type { Request } from 'express';

/** The page's query parameters. `show` and `action` choose a route, and `done` confirms an action. */
type Parameter = 'cache' | 'strategy' | 'set' | 'q' | 'page' | 'refresh' | 'done' | 'show' | 'action';
type Query = Partial<Record<Parameter, string | number>>;

/** The parameters that links to the same page keep. */
const CARRIED: Parameter[] = ['cache', 'strategy', 'set', 'q', 'page', 'refresh'];

/**
 * The URL of a request, and links relative to it. Pages, forms and the stylesheet differ only in their query, so a
 * link needs no path. It therefore works under any mount path or proxy, and cannot lead to another site.
 */
export class PageUrl {
  readonly #query: URLSearchParams;
  readonly #lastSegment: string;

  /** Reads the URL itself, since the application may have changed or disabled Express's query parser. */
  constructor({ originalUrl }: Request) {
    const [path = '', ...query] = originalUrl.split('?');
    this.#query = new URLSearchParams(query.join('?'));
    this.#lastSegment = path.slice(path.lastIndexOf('/') + 1);
  }

  get(name: Parameter): string | undefined {
    return this.#query.get(name) ?? undefined;
  }

  /** `undefined` unless the parameter is a whole number. */
  getNumber(name: Parameter): number | undefined {
    const text = this.get(name) ?? '';
    return /^\d{1,9}$/.test(text) ? Number(text) : undefined;
  }

  /** A link to this page, with some parameters changed. `undefined` removes one. */
  here(changes: Query = {}): string {
    return link({ ...Object.fromEntries(CARRIED.map((name) => [name, this.get(name)])), ...changes });
  }

  /** A link to another route of the status router. */
  beside(route: string): string {
    return this.#lastSegment === '' ? `./${route}` : `./${this.#lastSegment}/${route}`;
  }
}

export function link(query: Query): string {
  const given = Object.entries<string | number | undefined>(query).filter(([, value = '']) => value !== '');
  const pairs = given.map(([name, value]): [string, string] => [name, String(value)]);
  return `?${new URLSearchParams(pairs).toString()}`;
}
