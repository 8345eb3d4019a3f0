import type { IncomingMessage } from 'node:http';
import type { Request } from 'express';
import { isRecord } from '../config/checks';
import { directories, type Directory } from '../directory/directory';
import type { Subject } from '../directory/subject';
import { originOf } from '../directory/users/origins';
import type { Profile } from '../directory/users/profile';
import { type Session, sessionOf } from '../directory/users/session';
import { hiddenField } from '../hidden-field';
import { andThen, asError, type MaybeAsync, settle } from '../maybe-async';
import { processWide } from '../process-wide';
import { noteIfMiss } from './misses';
import { lastLogin, routeOf } from './request-state';
import type { StrategyContext } from './sign-in';
import type { Verifier, VerifyDone } from './verify';

/** For `passport.serializeUser`. */
export type SerializeUser = (
  req: IncomingMessage,
  user: unknown,
  done: (error: unknown, stored?: object) => void,
) => void;

/** For `passport.deserializeUser`. */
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

/** A stored format. With `provider`, it is also what `lookup` takes. */
interface StoredSession extends Session {
  provider: 'ldap';
  v: typeof VERSION;
  strategy: string;
  /** Tells strategies of one name apart. */
  directory: string;
}

/** One of the application's users, and the directory user whom it was made from. */
interface Known {
  user: unknown;
  directory: Directory;
  subject: Subject;
}

const knownByRequest = processWide('session users', () => hiddenField<IncomingMessage, Known[]>());
/** The directories that have a `deserializeUser`. */
const restorers = processWide('session restorers', () => new WeakSet<Directory>());

function remember(req: IncomingMessage, known: Known): void {
  knownByRequest.set(req, [known, ...(knownByRequest.get(req) ?? [])]);
}

/** Whom `verify` or a session made this user from, on this request. */
export function knownAs(req: IncomingMessage, user: unknown): Known | undefined {
  return knownByRequest.get(req)?.find((known) => known.user === user);
}

/** Notes what `verify` makes of a profile, so that the application's user needs no field of ours. */
export function remembering(verify: Verifier, directory: Directory): Verifier {
  return (req, profile, done) => {
    const origin = directory.keepsSessions ? originOf(profile) : undefined;
    verify(req, profile, (error, user, info) => {
      if (origin && !error && user) remember(req, { user, directory, subject: origin.subject });
      done(error, user, info);
    });
  };
}

export function serializer({ directory }: StrategyContext): SerializeUser {
  directory.keepsSessions = true;
  const store = ({ user }: Subject): StoredSession => ({
    provider: 'ldap',
    ...sessionOf(user),
    v: VERSION,
    strategy: directory.name,
    directory: directory.fingerprint,
  });
  return (req, user, done) =>
    settle(
      () => subjectOf(directory, req, user),
      (subject) => (subject ? done(null, store(subject)) : done(PASS)),
      done,
    );
}

/** The entry as it was before the password was proved, if that can be told. `undefined` for another strategy's user. */
function subjectOf(
  directory: Directory,
  req: IncomingMessage,
  user: unknown,
): MaybeAsync<Subject | undefined> {
  const known = knownAs(req, user) ?? originOf(user);
  if (known) return known.directory === directory ? known.subject : undefined;
  if (!isRecord(user) || typeof user.dn !== 'string') return undefined;

  const loggedIn = lastLogin(req);
  if (loggedIn?.user.dn === user.dn) return loggedIn === lastLogin(req, directory) ? loggedIn : undefined;
  return isLdapUser(user) ? directory.lookup(routeOf(req), user) : undefined;
}

export function deserializer(context: StrategyContext, restore: RestoreUser | undefined): DeserializeUser {
  const { directory } = context;
  directory.keepsSessions = true;
  restorers.add(directory);
  const restoreAs: Verifier = (req, profile, done) =>
    settle(
      () => restore?.(profile, req),
      (user) => done(undefined, user),
      done,
    );
  const toUser = restore ? remembering(restoreAs, directory) : context.verify;

  const restoreFrom = (req: Request, stored: LdapUser, done: Parameters<DeserializeUser>[2]): void => {
    const finish: VerifyDone = (error, user) => {
      if (error) done(asError(error));
      else if (user) done(null, user);
      else done(null, false);
    };
    settle(
      () =>
        andThen(
          noteIfMiss(directory, find(directory, req, stored)),
          (subject) => subject && directory.profileOf(subject),
        ),
      (profile) => (profile ? toUser(req, profile, finish) : finish(undefined)),
      done,
    );
  };
  return (req, stored, done) =>
    isLdapUser(stored) && !isForAnother(directory, stored)
      ? restoreFrom(req as Request, stored, done)
      : done(PASS);
}

type LdapUser = Record<string, unknown> & { dn: string };

function isLdapUser(value: unknown): value is LdapUser {
  return isRecord(value) && value.provider === 'ldap' && typeof value.dn === 'string' && value.dn !== '';
}

/** What a strategy does not recognise may be its own from before a change of `url`, unless a later one does. */
function isForAnother(directory: Directory, stored: LdapUser): boolean {
  const isVersioned = stored.v !== undefined;
  if (isVersioned && stored.strategy !== directory.name) return true;
  const fits = (candidate: Directory): boolean =>
    isVersioned
      ? candidate.name === stored.strategy && candidate.fingerprint === stored.directory
      : candidate.covers(stored.dn);
  if (fits(directory)) return false;
  const all = [...directories].filter((other) => restorers.has(other));
  return all.slice(all.indexOf(directory) + 1).some(fits);
}

/** A session with no version holds a profile's `provider`, `id`, `dn` and `username`. One that cannot be read ends. */
function find(directory: Directory, req: IncomingMessage, stored: LdapUser): MaybeAsync<Subject | undefined> {
  if (stored.v === undefined) return directory.lookup(routeOf(req), stored);
  return isSession(stored) ? directory.resume(routeOf(req), stored) : undefined;
}

function isSession(stored: LdapUser): stored is LdapUser & Session {
  const { v, id, username, identity = '', passwordTime, provedAt } = stored;
  const areTexts = [id, username, identity].every((field) => typeof field === 'string');
  return v === VERSION && areTexts && typeof (passwordTime ?? provedAt) === 'number';
}
