import type { RequestControl } from '../ldap/messages/controls';
import type { Filter } from '../ldap/syntax/filter';
import type { Entry } from '../ldap/messages/results';
import type { MaybeAsync } from '../common/maybe-async';
import type { BoundClient } from '../pool/operations/bound-client';

/**
 * What a changed entry is. A `leaf` has no children and is no account or group: a printer, for example. A `folder` may
 * have children. A `far-reaching` entry, such as an alias or a password policy, can overturn anybody's answers.
 */
export type EntryKind = 'account' | 'group' | 'leaf' | 'folder' | 'far-reaching';

/** How a server reports changes. */
export interface Changes {
  /** For error messages: the attribute that rises with every write to an entry, and how to make it readable. */
  version: { attribute: string; advice: string };
  /** Matches every entry, those that a search leaves out by default included. */
  anyEntry: Filter;
  /** `entry` has the attributes in KIND_ATTRIBUTES. */
  kindOf(entry: Entry): EntryKind;
  position(client: BoundClient, root: string): Promise<ServerPosition>;
  /** Asked if a server shows no marks. Returns an error message if `version` suggests that it has several writers. */
  whyMarksAreNeeded?(version: string): string | undefined;
  /** Matches the entries whose version is this writer's. Absent if the server has no such filter. */
  writtenBy?(writer: string): Filter;
  push?: Push;
}

/** How far a replica has got in the directory's writes. */
export interface ServerPosition {
  /** Versions can be compared only while this stays the same. A restore from backup changes it. */
  era: string;
  /** Rises with every write to the server, deletions included. */
  head?: number;
  /** For each writer, the last of its versions that the server has. Empty unless replication keeps versions. */
  marks: ReadonlyMap<string, string>;
}

/** Whether a server at `position` has every write that one at `earlier` had. */
export function hasReached(position: ServerPosition, earlier: ServerPosition): boolean {
  if (position.era !== earlier.era || (position.head ?? Infinity) < (earlier.head ?? -Infinity)) return false;
  return [...earlier.marks].every(([writer, mark]) => (position.marks.get(writer) ?? '') >= mark);
}

/** Change notices: a search that never ends, and sends each entry as it is written. */
export interface Push {
  /** How to set the server up for push. */
  advice: string;
  /** Why push is off unless `watch.push` asks for it. */
  caution?: string;
  reportsDeletions: boolean;
  /** The controls for a search from `root`; `undefined` if the server is not set up for it. */
  controlsFor(client: BoundClient, root: string): MaybeAsync<RequestControl[] | undefined>;
  read(notice: Entry): { isDeleted?: boolean; formerDN?: string };
}
