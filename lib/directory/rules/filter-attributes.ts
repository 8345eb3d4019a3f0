import { parenthesize } from '../../ldap/syntax/filter';

/** The attributes that a valid filter tests. */
export function attributesIn(filter: string): string[] {
  return parenthesize(filter).match(/(?<=\()\s*\w[\w.-]*/g) ?? [];
}

/** The attributes that a filter tests under a `!`, where a misspelling would make the filter match. */
export function negatedAttributesIn(filter: string): string[] {
  const open: string[] = [];
  return Array.from(parenthesize(filter).matchAll(/\(\s*([&|!]|[\w.-]*)|\)/g)).flatMap(([, start]) => {
    if (start === undefined) open.pop();
    else open.push(start);
    return start && /^\w/.test(start) && open.includes('!') ? [start] : [];
  });
}
