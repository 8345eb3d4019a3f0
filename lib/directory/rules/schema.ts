import { parenthesize } from '../../ldap/filter';
import type { Subject } from '../subject';

/** The attributes that a valid filter tests. */
export function attributesIn(filter: string): string[] {
  return parenthesize(filter).match(/(?<=\()\s*\w[\w.-]*/g) ?? [];
}

/** Those of them that lie under a `!`, where a misspelling would make the filter match. */
export function negatedAttributesIn(filter: string): string[] {
  const open: string[] = [];
  return Array.from(parenthesize(filter).matchAll(/\(\s*([&|!]|[\w.-]*)|\)/g)).flatMap(([, start]) => {
    if (start === undefined) open.pop();
    else open.push(start);
    return start && /^\w/.test(start) && open.includes('!') ? [start] : [];
  });
}

/** Whether these attributes exist, on a server that would not object to a misspelt one by itself. */
export async function isInSchema(subject: Subject, attributes: string[]): Promise<boolean> {
  const { knowsAttribute } = subject.dialect;
  if (!knowsAttribute) return true;
  for (const description of attributes) {
    const type = description.replace(/;.*/, '').trim();
    const question = { dn: '', test: '(in schema)', value: type };
    const known = await subject.recall('searchAsUser', question, async (client) => ({
      value: await knowsAttribute(client, type, subject.user),
      tags: [],
    }));
    if (!known.value) return false;
  }
  return true;
}
