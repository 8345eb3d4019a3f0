import { escapeFilter } from '../../index';

/** ldapjs lets a backslash quote any character, where RFC 4515 wants two hex digits. */
export function standardFilter(filter: string): string {
  return filter.replace(/\\(?:[\da-f]{2}|(.))/gis, (escape, quoted?: string) =>
    quoted === undefined ? escape : escapeFilter(quoted),
  );
}

/** Fills each `{{name}}` in one pass, so that nothing in a value is read as a placeholder or a `$` pattern. */
export function fillFilter(template: string, values: Record<string, () => string>): string {
  return standardFilter(template).replace(/\{\{(dn|username)\}\}/g, (placeholder, name: string) => {
    const value = values[name]?.();
    return value === undefined ? placeholder : escapeFilter(value);
  });
}
