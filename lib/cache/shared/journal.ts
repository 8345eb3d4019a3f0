import { randomBytes } from 'node:crypto';

// The journal is one sealed value that every process polls, and extends by compare-and-swap. Each record names
// the journal's last event at the time that its load began, so the events after that one say whether it still holds.

/** The directory accepted this password for this user. `account` and `verifier` are short hashes. */
export interface Proof {
  dn: string;
  account: string;
  /** A short hash of the lasting identity, where `account` would change with a move. */
  identity?: string;
  verifier: string;
}

/** What `changePassword` has set: `account` is an identity tag, and `time` the server's time of the password. */
export interface NewPassword {
  account: string;
  time: number;
}

/**
 * Voids the records with one of `tags`, or the user's passwords other than `proof`. With neither field, it voids
 * everything.
 */
export interface Revocation {
  tags?: string[];
  proof?: Proof;
  /**
   * When we learnt of a change in the directory, as `Date.now()` counts. Earlier releases ignore this field and the
   * next.
   */
  changedAt?: number;
  newPassword?: NewPassword;
}

export interface JournalEvent extends Revocation {
  /** Random, so that a journal that was rolled back and written anew is not taken for the same one. */
  id: string;
  sequence: number;
}

export interface Journal {
  events: JournalEvent[];
  /**
   * Recent logins that are not known to have changed a password. A process that holds another password revokes both.
   */
  proofs: (Proof & { at: number })[];
  /** How many proofs there have ever been. */
  proofCount: number;
}

/** Older events are dropped, and the records from before them become misses. */
const MAX_EVENTS = 256;
const MAX_EVENT_BYTES = 32_768;
export const MAX_PROOFS = 1024;
const PROOF_LIFETIME_MS = 5000;

export const EMPTY_JOURNAL: Journal = { events: [], proofs: [], proofCount: 0 };
export const EVERYTHING: Revocation = {};

function voidsEverything({ tags, proof }: Revocation): boolean {
  return !tags && !proof;
}

export function contradicts(one: Proof, other: Proof): boolean {
  const isSameUser =
    one.account === other.account || (one.identity !== undefined && one.identity === other.identity);
  return isSameUser && one.verifier !== other.verifier;
}

export function voids(revocation: Revocation, tags: readonly string[], proof: Proof | undefined): boolean {
  if (revocation.proof) return proof !== undefined && contradicts(revocation.proof, proof);
  return revocation.tags?.some((tag) => tags.includes(tag)) ?? true;
}

/** The events after the one with this id; `undefined` if the journal does not reach back to it. */
export function eventsAfter({ events }: Journal, id: string | undefined): JournalEvent[] | undefined {
  const index = events.findLastIndex((event) => event.id === id);
  return index < 0 ? undefined : events.slice(index + 1);
}

/** The proofs that `journal` has gained on `earlier`; `undefined` if some of them are gone already. */
export function proofsAfter(journal: Journal, earlier: Journal): Proof[] | undefined {
  const gained = journal.proofCount - earlier.proofCount;
  if (gained < 0 || gained > journal.proofs.length) return undefined;
  return journal.proofs.slice(journal.proofs.length - gained);
}

/** Whether the store has lost events that it once had, as after a restore or a failover to a lagging replica. */
export function wasRolledBack(journal: Journal, earlier: Journal): boolean {
  const first = journal.events[0];
  const lastSeen = earlier.events.at(-1);
  if (!first) return true;
  return lastSeen !== undefined && first.sequence <= lastSeen.sequence && !eventsAfter(journal, lastSeen.id);
}

/**
 * Appends to a journal, and trims it. Numbering continues from `earlier`, the journal as last seen, if the store has
 * fallen behind that.
 */
export function extend(
  journal: Journal,
  earlier: Journal,
  revocations: Revocation[],
  proofs: Proof[],
): Journal {
  let sequence = Math.max(...[journal, earlier].map(({ events }) => events.at(-1)?.sequence ?? 0));
  let events = [...journal.events];
  for (const revocation of revocations) {
    const isTooLarge = JSON.stringify(revocation).length > MAX_EVENT_BYTES / 2;
    sequence++;
    const event = {
      // A revocation that is too large becomes one of everything.
      ...(isTooLarge ? { changedAt: revocation.changedAt } : revocation),
      id: randomBytes(9).toString('base64'),
      sequence,
    };
    events = voidsEverything(event) ? [event] : [...events, event];
  }

  const now = Date.now();
  const lastExpired = journal.proofs.findLastIndex(({ at }) => now - at > PROOF_LIFETIME_MS);
  const liveProofs = journal.proofs.slice(lastExpired + 1);
  const newProofs = proofs.map((proof) => ({ ...proof, at: now }));
  return {
    events: newestThatFit(events),
    proofs: [...liveProofs, ...newProofs].slice(-MAX_PROOFS),
    proofCount: journal.proofCount + proofs.length,
  };
}

function newestThatFit(events: JournalEvent[]): JournalEvent[] {
  let bytes = 0;
  const lastDropped = events.findLastIndex((event) => {
    bytes += JSON.stringify(event).length;
    return bytes > MAX_EVENT_BYTES;
  });
  return events.slice(lastDropped + 1).slice(-MAX_EVENTS);
}
