import type { Request } from 'express';

/** What a page's query may say. `show` and `action` choose a route; the others are carried from link to link. */
type Parameter = 'cache' | 'strategy' | 'set' | 'q' | 'page' | 'refresh' | 'done' | 'show' | 'action';
export type Query = Partial<Record<Parameter, string | number>>;

const CARRIED: Parameter[] = ['cache', 'strategy', 'set', 'q', 'page', 'refresh'];

/**
 * Where a request is, and the links that lead on from there. Pages, forms and the stylesheet differ in their query
 * alone, so a link never names a path: it is right under any mount path or proxy, and cannot lead to another site.
 */
export class Place {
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

  /** This page, with some parameters changed. `undefined` removes one. */
  here(changes: Query = {}): string {
    return link({ ...Object.fromEntries(CARRIED.map((name) => [name, this.get(name)])), ...changes });
  }

  /** Another route of the router. */
  beside(route: string): string {
    return this.#lastSegment === '' ? `./${route}` : `./${this.#lastSegment}/${route}`;
  }
}

export function link(query: Query): string {
  const given = Object.entries<string | number | undefined>(query).filter(([, value = '']) => value !== '');
  return `?${new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)])).toString()}`;
}
