import type { CacheEntry } from '../../cache/cache';
import { valuesSoughtFor } from '../../config/user-filter';
import { LdapError } from '../../common/errors';
import { pools } from '../../pool/manager';
import type { Directory } from '../directory';
import { looseNameTag } from '../tags';
import { refusal } from '../users/bind-outcome';
import { detached, isSendable } from '../users/input';
import type { View } from '../view';
import type { Route } from '../views';
import { type Candidate, isSearchable } from './qualifiers';

/** The domain that a typed name belongs to, and the spelling to use there. */
export interface Home {
  directory: Directory;
  name: string;
  /** If set, the name must not be used: a refusal if two domains hold it, or else the error from `directory`. */
  obstacle?: unknown;
  /** Set if no search showed that `directory` holds the name. Call it once a login has. */
  noteHeld?: () => void;
}

/** The result of searching one domain for a name. */
interface Answer {
  candidate: Candidate;
  /** The spelling that matched an account, if any did. */
  held?: string;
  fault?: unknown;
  /** Each function caches that the domain lacks one spelling. */
  absences: (() => void)[];
}

/** Returns the home without a search, if there is only one candidate and one spelling. */
export function onlyHome(candidates: Candidate[]): Home | undefined {
  const [only] = candidates;
  const isCertain = only && candidates.length === 1 && only.names.length === 1;
  return isCertain ? { directory: only.directory, name: only.names[0] } : undefined;
}

/**
 * Returns the one candidate that is not cached as lacking the name. The caches may be stale, so a password must not
 * be sent on this answer.
 */
export function cachedHome(route: Route | undefined, candidates: Candidate[]): Home | undefined {
  let home: Home | undefined;
  for (const { directory, names } of candidates) {
    const { absences, logins } = directory.viewFor(route).caches;
    const name = names.find((each) => !absences.get(each));
    if (name === undefined) continue;
    // Unless this spelling is cached as an account, the name may mean the next spelling.
    const isSpellingUnsure = name !== names.at(-1) && !logins.records.peek(name);
    if (home || isSpellingUnsure) return undefined;
    home = { directory, name };
  }
  return home;
}

/** Searches every candidate for the name. A name that nobody holds goes to the first, to be refused there. */
export async function findHome(route: Route | undefined, candidates: Candidate[]): Promise<Home> {
  const searches = candidates.map((candidate) => search(route, candidate));
  const answers = await pools.track(Promise.all(searches));
  const holders = answers.filter(({ held }) => held !== undefined);
  const failures = answers.filter(({ fault }) => fault !== undefined);
  const possibleHolders = [...holders, ...failures];
  const best = possibleHolders[0] ?? answers[0];
  if (!best) throw new TypeError('There is no domain to search');
  const { directory, names } = best.candidate;
  const home = { directory, name: best.held ?? names[0] };

  if (holders.length > 1) {
    directory.trace(`"${home.name}" is ambiguous: more than one domain holds it`);
    return { ...home, obstacle: refusal() };
  }
  const [failure] = failures;
  if (failure && (possibleHolders.length > 1 || !mayAnswerUnsearched(route, failure.candidate)))
    return { ...home, directory: failure.candidate.directory, obstacle: failure.fault };
  // Absences are cached only for a name that some domain holds, or a flood of unknown names would fill the cache.
  const noteHeld = (): void => {
    for (const storeAbsence of answers.flatMap(({ absences }) => absences)) storeAbsence();
  };
  if (holders.length === 0) return { ...home, noteHeld };
  noteHeld();
  return home;
}

/**
 * Whether the only domain that can still hold a name may be tried although its search failed: it may have the login
 * cached, or it binds as the user and cannot be searched at all.
 */
function mayAnswerUnsearched(route: Route | undefined, { directory, names }: Candidate): boolean {
  if (names.length > 1) return false;
  if (!isSearchable(directory)) return true;
  return directory.viewFor(route).caches.logins.records.peek(names[0]) !== undefined;
}

async function search(route: Route | undefined, candidate: Candidate): Promise<Answer> {
  const { directory, names } = candidate;
  const absences: Answer['absences'] = [];
  try {
    if (!isSearchable(directory)) throw unsearchable(directory);
    const view = directory.viewFor(route);
    for (const name of names.filter(isSendable).map(detached)) {
      const store = (entry: CacheEntry<true>): void => {
        absences.push(() => view.caches.absences.set(name, entry));
      };
      if (await isHeld(view, name, store)) return { candidate, held: name, absences };
    }
    return { candidate, absences };
  } catch (fault) {
    return { candidate, fault, absences };
  }
}

/** Whether any account has the name. A disabled one counts, since its owner's password must not go to a namesake. */
async function isHeld(
  { sources }: View,
  name: string,
  store: (absence: CacheEntry<true>) => void,
): Promise<boolean> {
  const { settings, server, finder, caches } = sources;
  const fetch = async (): Promise<{ value: true; tags: string[] } | undefined> => {
    if ((await finder.allNamed(server.service, name)).length > 0) return undefined;
    // `invalidate` and `watch` evict the absence by these tags when an account takes the name.
    const sought = valuesSoughtFor(settings.users.nameFilter, name).map(looseNameTag);
    return { value: true, tags: [...finder.tagsOfName(name), ...sought] };
  };
  const isAbsent = await caches.absences.load(name, fetch, { store });
  if (!isAbsent) caches.absences.delete(name);
  return !isAbsent;
}

const unsearchable = ({ name }: Directory): LdapError =>
  new LdapError(
    'PASSWORD_REQUIRED',
    `The strategy "${name}" cannot be searched for a name without a domain. Give it bindDN and bindPassword.`,
  );
