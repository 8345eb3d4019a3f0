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

/** The one domain that may be asked about a typed name, and the name to ask it for. */
export interface Home {
  directory: Directory;
  name: string;
  /** Why no domain may be asked after all: a refusal if two hold the name, or the fault of `directory`. */
  obstacle?: unknown;
}

/** What one domain said about a name. */
interface Answer {
  candidate: Candidate;
  /** The spelling that it holds. */
  held?: string;
  fault?: unknown;
}

/** The home of a name that has no choice of domain or spelling. */
export function onlyHome(candidates: Candidate[]): Home | undefined {
  const [only] = candidates;
  const isCertain = only && candidates.length === 1 && only.names.length === 1;
  return isCertain ? { directory: only.directory, name: only.names[0] } : undefined;
}

/** The home that an earlier search found. It is as old as the caches, so no password may be sent on its word. */
export function cachedHome(route: Route | undefined, candidates: Candidate[]): Home | undefined {
  let home: Home | undefined;
  for (const { directory, names } of candidates) {
    const { absences, logins } = directory.viewFor(route).caches;
    const name = names.find((each) => !absences.get(each));
    if (name === undefined) continue;
    const mayMeanOther = name !== names.at(-1) && !logins.records.peek(name);
    if (home || mayMeanOther) return undefined;
    home = { directory, name };
  }
  return home;
}

/** Searches every candidate for the name. A name that nobody holds goes to the first, to be refused there. */
export async function findHome(route: Route | undefined, candidates: Candidate[]): Promise<Home> {
  const absences: (() => void)[] = [];
  const answers = await pools.track(Promise.all(candidates.map((each) => search(route, each, absences))));
  const holders = answers.filter(({ held }) => held !== undefined);
  const failed = answers.filter(({ fault }) => fault !== undefined);
  const [answer = answers[0], rival] = [...holders, ...failed];
  if (!answer) throw new TypeError('There is no domain to search');
  const { directory, names } = answer.candidate;
  const home = { directory, name: answer.held ?? names[0] };

  if (holders.length > 1) {
    directory.trace(`"${home.name}" is ambiguous: more than one domain holds it`);
    return { ...home, obstacle: refusal() };
  }
  const [failure] = failed;
  if (failure && (rival || !mayAnswerUnsearched(route, failure.candidate)))
    return { ...home, directory: failure.candidate.directory, obstacle: failure.fault };
  // Names that are nobody's are not kept, or a flood of them would push the others out.
  if (holders.length === 1) for (const keep of absences) keep();
  return home;
}

/** For the only domain that can hold a name: whether its cache, or a bind as the user, may do without the search. */
function mayAnswerUnsearched(route: Route | undefined, { directory, names }: Candidate): boolean {
  if (names.length > 1) return false;
  return (
    !isSearchable(directory) || directory.viewFor(route).caches.logins.records.peek(names[0]) !== undefined
  );
}

async function search(
  route: Route | undefined,
  candidate: Candidate,
  absences: (() => void)[],
): Promise<Answer> {
  const { directory, names } = candidate;
  try {
    if (!isSearchable(directory)) throw unsearchable(directory);
    const view = directory.viewFor(route);
    for (const name of names.filter(isSendable).map(detached)) {
      const store = (entry: CacheEntry<true>): void =>
        void absences.push(() => view.caches.absences.set(name, entry));
      if (await isHeld(view, name, store)) return { candidate, held: name };
    }
    return { candidate };
  } catch (fault) {
    return { candidate, fault };
  }
}

/** A closed account holds its name too: its owner's password must not go to a namesake. */
async function isHeld(
  { sources }: View,
  name: string,
  store: (absence: CacheEntry<true>) => void,
): Promise<boolean> {
  const { settings, server, finder, caches } = sources;
  const fetch = async (): Promise<{ value: true; tags: string[] } | undefined> => {
    if ((await finder.allNamed(server.service, name)).length > 0) return undefined;
    // `invalidate` and `watch` evict by these when an account comes to hold the name.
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
