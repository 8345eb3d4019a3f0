import { SYNC_REQUEST } from '../ldap/messages/change-controls';
import { ancestorsOf } from '../ldap/syntax/dn';
import { type Entry, textsOf } from '../ldap/messages/results';
import { marksIn } from './stamp';

/** Resolves to the entry, to `'missing'`, or to `undefined` if the server will not say. */
export type ReadEntry = (dn: string, attributes: string[]) => Promise<Entry | 'missing' | undefined>;

/** The evidence of whether a replica holds the whole directory. */
export interface Contents {
  /** Why the replica may be incomplete, worded to follow its name in a message. */
  doubt?: string;
  isBaseMissing?: boolean;
  /** Equal on servers that copy from one another. Only their marks can be compared. */
  treeId?: string;
  /** For each writer, the last of its writes that the replica has. They sort as text. */
  marks: Map<string, string>;
}

const NO_MARKS = new Map<string, string>();

const textsIn = (entry: Awaited<ReturnType<ReadEntry>>, attribute: string): readonly string[] =>
  typeof entry === 'object' ? textsOf(entry, attribute) : [];

/** Reads the root DSE last, and only where that can help, because some gateways hang up on such a read. */
export async function readContents(read: ReadEntry, base: string): Promise<Contents> {
  const entry = await read(base, ['entryCSN', 'entryUUID', 'contextCSN', 'uSNChanged']);
  if (entry === 'missing') return { doubt: `does not show "${base}"`, isBaseMissing: true, marks: NO_MARKS };
  if (entry && textsOf(entry, 'entryCSN').length > 0) return readSyncreplContents(read, base, entry);
  if (textsIn(entry, 'uSNChanged').length > 0) return readControllerContents(read);
  return { marks: NO_MARKS };
}

/** An OpenLDAP consumer that loads from scratch serves what it has so far, and shows no `contextCSN` until it is whole. */
async function readSyncreplContents(read: ReadEntry, base: string, entry: Entry): Promise<Contents> {
  const [treeId] = textsOf(entry, 'entryUUID');
  let csns = textsOf(entry, 'contextCSN');
  for (const above of ancestorsOf(base).reverse())
    if (csns.length === 0) csns = textsIn(await read(above, ['contextCSN']), 'contextCSN');

  if (csns.length > 0) return { treeId, marks: marksIn(csns) };
  const replicates = textsIn(await read('', ['supportedControl']), 'supportedControl').includes(SYNC_REQUEST);
  if (replicates) return { treeId, marks: NO_MARKS, doubt: 'shows no contextCSN' };
  return { treeId, marks: NO_MARKS };
}

/** A domain controller says itself whether it has replicated since it started. */
async function readControllerContents(read: ReadEntry): Promise<Contents> {
  const [isSynchronized] = textsIn(await read('', ['isSynchronized']), 'isSynchronized');
  if (isSynchronized === 'FALSE') return { marks: NO_MARKS, doubt: 'is not synchronized yet' };
  return { marks: NO_MARKS };
}

/** Whether a replica lacks a write that another has. */
export function isBehind(replica: Contents, other: Contents): boolean {
  if (replica.treeId === undefined || replica.treeId !== other.treeId) return false;
  return [...other.marks].some(([writer, mark]) => (replica.marks.get(writer) ?? '') < mark);
}
