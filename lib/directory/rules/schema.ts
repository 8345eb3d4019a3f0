import type { Subject } from '../subject';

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
