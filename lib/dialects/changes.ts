import type { RequestControl } from '../ldap/messages/controls';
import type { Filter } from '../ldap/syntax/filter';
import type { Entry } from '../ldap/messages/results';
import type { MaybeAsync } from '../common/maybe-async';
import type { BoundClient } from '../pool/operations/bound-client';

/**
 * What a changed entry is. A `leaf` is any other entry that holds none, such as a printer. A `far-reaching` one, such
 * as an alias or a password policy, can overturn anybody's answers.
 */
export type EntryKind = 'account' | 'group' | 'leaf' | 'folder' | 'far-reaching';

/** How a server tells of changes. */
export interface Changes {
  /** The attribute that rises with every write to an entry, and how to get it. For messages. */
  version: { attribute: string; advice: string };
  /** Matches every entry, those that a search leaves out by default included. */
  anyEntry: Filter;
  /** `entry` has the attributes in KIND_ATTRIBUTES. */
  kindOf(entry: Entry): EntryKind;
  position(client: BoundClient, root: string): Promise<ServerPosition>;
  /** For a server that shows no marks: the problem, if this version shows that it may have several writers. */
  whyMarksAreNeeded?(version: string): string | undefined;
  push?: Push;
}

export interface ServerPosition {
  /** Versions can be compared only while this stays the same. A restore from backup changes it. */
  era: string;
  /** Rises with every write to the server, deletions included. */
  head?: number;
  /** Where a version travels with its write: for each writer, the last version that the server has. */
  marks: ReadonlyMap<string, string>;
}

/** Whether a server at `position` has every write that one at `earlier` had. */
export function hasReached(position: ServerPosition, earlier: ServerPosition): boolean {
  if (position.era !== earlier.era || (position.head ?? Infinity) < (earlier.head ?? -Infinity)) return false;
  return [...earlier.marks].every(([writer, mark]) => (position.marks.get(writer) ?? '') >= mark);
}

/** Change notices: a search that never ends, and sends each entry as it is written. */
export interface Push {
  /** What would turn it on. */
  advice: string;
  /** Why it is off unless `watch.push` asks for it. */
  caution?: string;
  reportsDeletions: boolean;
  /** The controls for a search from `root`; `undefined` if the server is not set up for it. */
  controlsFor(client: BoundClient, root: string): MaybeAsync<RequestControl[] | undefined>;
  read(notice: Entry): { isDeleted?: boolean; formerDN?: string };
}
