/** A key that every copy of this package in the process agrees on. */
export function sharedKey(name: string): symbol {
  return Symbol.for(`passport-ldap-pooled.v1.${name}`);
}

/** One value per process, even when a bundler or a nested install loads the package twice. */
export function processWide<T>(name: string, create: () => T): T {
  const values = globalThis as Record<symbol, T | undefined>;
  const key = sharedKey(name);
  values[key] ??= create();
  return values[key];
}
