import { type Directive, textOf, wrong } from '../syntax/words';

/** The modules whose work the router does, and those that every Apache has. */
const PRESENT = [
  ...['ldap', 'authnz_ldap', 'auth_basic', 'authn_core', 'authz_core', 'authz_host', 'authz_user'],
  ...['access_compat', 'core', 'so', 'version'],
];

/** Packagers compile these in, so a missing LoadModule says nothing about them. */
const OFTEN_BUILT_IN = ['http', 'http_core', 'log_config', 'logio', 'unixd', 'watchdog', 'systemd'];

/** `mod_ssl.c`, `ssl_module` and `ssl` are one module. */
export function moduleName(spelling: string): string {
  return spelling
    .toLowerCase()
    .replace(/^(?:mod|util)_|(?:_module|\.c)$/g, '')
    .replace(/^(?=(?:event|prefork|worker)$)/, 'mpm_');
}

export class Modules {
  readonly #loaded = new Set(PRESENT);
  readonly #stated: Map<string, boolean>;

  constructor(stated: Readonly<Record<string, boolean>> = {}) {
    this.#stated = new Map(Object.entries(stated).map(([name, isLoaded]) => [moduleName(name), isLoaded]));
  }

  load(spelling: string): void {
    this.#loaded.add(moduleName(spelling));
  }

  /** `undefined` if unknown, as in a site's file, whose modules are loaded elsewhere. */
  has(spelling: string): boolean | undefined {
    const name = moduleName(spelling);
    if (this.#stated.has(name)) return this.#stated.get(name);
    if (this.#loaded.has(name)) return true;
    const isWholeServer = [...this.#loaded].some((loaded) => loaded.startsWith('mpm_'));
    if (!isWholeServer) return name === 'alias' ? true : undefined; // Every distribution loads mod_alias.
    return OFTEN_BUILT_IN.includes(name) ? undefined : false;
  }
}

/** Decides an `<IfVersion>`, for a 2.4 that is newer than any release. */
export function versionHolds(section: Directive): boolean {
  const [, not, operator = '', version] =
    /^(!?)(==?|[<>]=?)?\s*"?(\d+(?:\.\d+){0,2})"?$/.exec(textOf(section)) ?? [];
  if (!version) throw wrong(section, 'is supported only with a comparison, such as ">= 2.4".');
  const wanted = version.split('.').map(Number);
  const difference = [2, 4, Infinity].map((part, index) => part - (wanted[index] ?? 0)).find(Boolean) ?? 0;
  return operator.startsWith(difference > 0 ? '>' : '<') !== Boolean(not);
}
