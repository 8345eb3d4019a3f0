import type { IncomingMessage } from 'node:http';
import type { Request } from 'express';
import { isRecord } from '../config/checks';
import { directories, type Directory, type Login } from '../directory/directory';
import type { Subject } from '../directory/subject';
import { originOf } from '../directory/users/origins';
import type { Profile } from '../directory/users/profile';
import { type Session, sessionOf } from '../directory/users/session';
import { andThen, asError, type MaybeAsync, settle } from '../common/maybe-async';
import { processWide } from '../common/process-wide';
import { domainOfUser, findDomain, type StrategyContext } from './context';
import { trackCacheMiss } from './cache-misses';
import { lastLogin, routeOf } from './request-state';
import { findUserLink, withUserLink } from './user-links';
import type { Verifier, VerifyDone } from './verify';

/** The function to give to `passport.serializeUser`. */
export type SerializeUser = (
  req: IncomingMessage,
  user: unknown,
  done: (error: unknown, stored?: object) => void,
) => void;

/** The function to give to `passport.deserializeUser`. */
export type DeserializeUser = (
  req: IncomingMessage,
  stored: unknown,
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- whatever the application has made Express.User
  done: (error: unknown, user?: any) => void,
) => void;

/** Turns the profile of a session into the application's user. `false` ends the session. */
export type RestoreUser = (profile: Profile, req: Request) => unknown;

const VERSION = 1;
/** Tells Passport to try its next function. */
const PASS = 'pass';

/** What a session stores. Later versions must still read it. `lookup` accepts it as a profile. */
interface StoredSession extends Session {
  provider: 'ldap';
  v: typeof VERSION;
  strategy: string;
  /** The directory's fingerprint, which tells strategies of the same name apart. */
  directory: string;
}

/** Numbers the calls of `deserializeUser`, since Passport tries their functions in that order. */
const deserializers = processWide('session deserializers', () => ({
  count: 0,
  lastPositionOf: new WeakMap<Directory, number>(),
}));

export function serializer(context: StrategyContext): SerializeUser {
  for (const { directory } of context.domains) directory.keepsSessions = true;
  const store = (subject: Subject): StoredSession => {
    const { name, fingerprint } = domainOfUser(context, subject).directory;
    return {
      provider: 'ldap',
      ...sessionOf(subject.user),
      v: VERSION,
      strategy: name,
      directory: fingerprint,
    };
  };
  return (req, user, done) =>
    settle(
      () => subjectOf(context, req, user),
      (subject) => (subject ? done(null, store(subject)) : done(PASS)),
      done,
    );
}

/**
 * Finds the directory user to store, or `undefined` for another strategy's user. The entry from the login is
 * preferred to a new lookup, which could show a password reset that came after the login.
 */
function subjectOf(
  context: StrategyContext,
  req: IncomingMessage,
  user: unknown,
): MaybeAsync<Subject | undefined> {
  const known = findUserLink(req, user) ?? originOf(user);
  if (known) return findDomain(context, known.subject) ? known.subject : undefined;
  if (!isRecord(user) || typeof user.dn !== 'string') return undefined;

  const loggedIn = lastLogin(req);
  if (loggedIn?.user.dn === user.dn) return findDomain(context, loggedIn) ? loggedIn : undefined;
  return isLdapUser(user) ? context.users.lookup(routeOf(req), user) : undefined;
}

export function deserializer(context: StrategyContext, restore: RestoreUser | undefined): DeserializeUser {
  deserializers.count += 1;
  const position = deserializers.count;
  for (const { directory } of context.domains) {
    directory.keepsSessions = true;
    deserializers.lastPositionOf.set(directory, position);
  }
  const callRestore: Verifier = (req, profile, done) =>
    settle(
      () => restore?.(profile, req),
      (user) => done(undefined, user),
      done,
    );
  const toLogin = (subject: Subject): MaybeAsync<Login> =>
    andThen(domainOfUser(context, subject).directory.profileOf(subject), (profile) => ({ subject, profile }));
  const toUser = (req: Request, { subject, profile }: Login, done: VerifyDone): void => {
    const { directory, verify } = domainOfUser(context, subject);
    const makeUser = restore ? withUserLink(callRestore, directory) : verify;
    makeUser(req, profile, done);
  };

  const restoreFrom = (req: Request, stored: LdapUser, done: Parameters<DeserializeUser>[2]): void => {
    const finish: VerifyDone = (error, user) => {
      if (error) done(asError(error));
      else if (user) done(null, user);
      else done(null, false);
    };
    settle(
      () => {
        const found = trackCacheMiss(context, findStoredUser(context, req, stored));
        return andThen(found, (subject) => subject && toLogin(subject));
      },
      (login) => (login ? toUser(req, login, finish) : finish(undefined)),
      done,
    );
  };
  return (req, stored, done) => {
    if (!isLdapUser(stored) || isForAnother(context, position, stored)) done(PASS);
    else restoreFrom(req as Request, stored, done);
  };
}

type LdapUser = Record<string, unknown> & { dn: string };

function isLdapUser(value: unknown): value is LdapUser {
  return isRecord(value) && value.provider === 'ldap' && typeof value.dn === 'string' && value.dn !== '';
}

/**
 * Whether to pass a session on to Passport's next function. A session that fits none of this strategy's directories
 * may date from before a change of `url`, so it is passed on only if a later strategy fits it.
 */
function isForAnother({ settings, domains }: StrategyContext, position: number, stored: LdapUser): boolean {
  const own = domains.map(({ directory }) => directory);
  const isVersioned = stored.v !== undefined;
  const isNamed = stored.strategy === settings.name || own.some(({ name }) => name === stored.strategy);
  if (isVersioned && !isNamed) return true;
  const fits = (candidate: Directory): boolean =>
    isVersioned
      ? candidate.name === stored.strategy && candidate.fingerprint === stored.directory
      : candidate.covers(stored.dn);
  if (own.some(fits)) return false;
  const comesLater = (other: Directory): boolean => (deserializers.lastPositionOf.get(other) ?? 0) > position;
  return [...directories].filter(comesLater).some(fits);
}

/** A session with no version holds a profile's `provider`, `id`, `dn` and `username`. A damaged session ends. */
function findStoredUser(
  context: StrategyContext,
  req: IncomingMessage,
  stored: LdapUser,
): MaybeAsync<Subject | undefined> {
  if (stored.v === undefined) return context.users.lookup(routeOf(req), stored);
  if (!isSession(stored)) return undefined;
  return directoryOf(context, stored)?.resume(routeOf(req), stored);
}

/**
 * Picks a session's domain, whose `url` or `name` may have changed since. Each clue narrows the candidates, unless
 * it fits none of them. If several remain, the session ends.
 */
function directoryOf({ domains }: StrategyContext, stored: LdapUser): Directory | undefined {
  const clues: ((directory: Directory) => boolean)[] = [
    ({ fingerprint }) => fingerprint === stored.directory,
    ({ name }) => name === stored.strategy,
    (directory) => directory.covers(stored.dn),
  ];
  let candidates = domains.map(({ directory }) => directory);
  for (const clue of clues) {
    if (candidates.length === 1) break;
    const fitting = candidates.filter(clue);
    if (fitting.length > 0) candidates = fitting;
  }
  return candidates.length === 1 ? candidates[0] : undefined;
}

function isSession(stored: LdapUser): stored is LdapUser & Session {
  const { v, id, username, identity = '', passwordTime, provedAt } = stored;
  const areTexts = [id, username, identity].every((field) => typeof field === 'string');
  return v === VERSION && areTexts && typeof (passwordTime ?? provedAt) === 'number';
}
