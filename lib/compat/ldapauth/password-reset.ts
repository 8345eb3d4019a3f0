import type { LdapEntry } from '../../index';

// Binds carry no password policy control, so only the entry tells that its password must be changed.

const PWD_RESET = 'pwdReset';

const isPwdReset = (name: string): boolean => /^pwdReset$/i.test(name);
const includesPwdReset = (wanted: readonly string[]): boolean =>
  wanted.some((name) => name === '+' || isPwdReset(name));

/** The attributes to fetch, given those that the program wants. */
export function withPwdReset(wanted: readonly string[]): readonly string[] {
  return includesPwdReset(wanted) ? wanted : [...(wanted.length > 0 ? wanted : ['*']), PWD_RESET];
}

export function mustChangePassword({ attributes }: LdapEntry): boolean {
  return Object.entries(attributes).some(
    ([name, values]) => isPwdReset(name) && /^true$/i.test(values.join()),
  );
}

/** Removes `pwdReset` unless the program asked for it. */
export function withoutPwdReset(entry: LdapEntry, wanted: readonly string[]): LdapEntry {
  if (includesPwdReset(wanted)) return entry;
  const attributes = Object.entries(entry.attributes).filter(([name]) => !isPwdReset(name));
  return { dn: entry.dn, attributes: Object.fromEntries(attributes) };
}
