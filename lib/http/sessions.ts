import type { IncomingMessage } from 'node:http';
import type { Request } from 'express';
import { isRecord } from '../config/checks';
import { directories, type Directory, type Login } from '../directory/directory';
import type { Subject } from '../directory/subject';
import { originOf } from '../directory/users/origins';
import type { Profile } from '../directory/users/profile';
import { type Session, sessionOf } from '../directory/users/session';
import { hiddenField } from '../common/hidden-field';
import { andThen, asError, type MaybeAsync, settle } from '../common/maybe-async';
import { processWide } from '../common/process-wide';
import { domainOfUser, findDomain, type StrategyContext } from './context';
import { noteIfMiss } from './misses';
import { lastLogin, routeOf } from './request-state';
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
/** Numbers the calls of `deserializeUser`, since Passport tries their functions in that order. */
const deserializers = processWide('session deserializers', () => ({
  count: 0,
  lastPositionOf: new WeakMap<Directory, number>(),
}));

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

/** The entry as it was before the password was proved, if that can be told. `undefined` for another strategy's user. */
function subjectOf(
  context: StrategyContext,
  req: IncomingMessage,
  user: unknown,
): MaybeAsync<Subject | undefined> {
  const known = knownAs(req, user) ?? originOf(user);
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
  const restoreAs: Verifier = (req, profile, done) =>
    settle(
      () => restore?.(profile, req),
      (user) => done(undefined, user),
      done,
    );
  const toLogin = (subject: Subject): MaybeAsync<Login> =>
    andThen(domainOfUser(context, subject).directory.profileOf(subject), (profile) => ({ subject, profile }));
  const toUser = (req: Request, { subject, profile }: Login, done: VerifyDone): void => {
    const { directory, verify } = domainOfUser(context, subject);
    (restore ? remembering(restoreAs, directory) : verify)(req, profile, done);
  };

  const restoreFrom = (req: Request, stored: LdapUser, done: Parameters<DeserializeUser>[2]): void => {
    const finish: VerifyDone = (error, user) => {
      if (error) done(asError(error));
      else if (user) done(null, user);
      else done(null, false);
    };
    settle(
      () =>
        andThen(noteIfMiss(context, find(context, req, stored)), (subject) => subject && toLogin(subject)),
      (login) => (login ? toUser(req, login, finish) : finish(undefined)),
      done,
    );
  };
  return (req, stored, done) =>
    isLdapUser(stored) && !isForAnother(context, position, stored)
      ? restoreFrom(req as Request, stored, done)
      : done(PASS);
}

type LdapUser = Record<string, unknown> & { dn: string };

function isLdapUser(value: unknown): value is LdapUser {
  return isRecord(value) && value.provider === 'ldap' && typeof value.dn === 'string' && value.dn !== '';
}

/** What a strategy does not recognise may be its own from before a change of `url`, unless a later one does. */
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

/** A session with no version holds a profile's `provider`, `id`, `dn` and `username`. One that cannot be read ends. */
function find(
  context: StrategyContext,
  req: IncomingMessage,
  stored: LdapUser,
): MaybeAsync<Subject | undefined> {
  if (stored.v === undefined) return context.users.lookup(routeOf(req), stored);
  return isSession(stored) ? directoryOf(context, stored)?.resume(routeOf(req), stored) : undefined;
}

/** Which domain a session is from, though its strategy's `url` or `name` may have changed. In doubt, none. */
function directoryOf({ domains }: StrategyContext, stored: LdapUser): Directory | undefined {
  const signs: ((directory: Directory) => boolean)[] = [
    ({ fingerprint }) => fingerprint === stored.directory,
    ({ name }) => name === stored.strategy,
    (directory) => directory.covers(stored.dn),
  ];
  let candidates = domains.map(({ directory }) => directory);
  for (const sign of signs) {
    const fitting = candidates.length > 1 ? candidates.filter(sign) : [];
    if (fitting.length > 0) candidates = fitting;
  }
  return candidates.length === 1 ? candidates[0] : undefined;
}

function isSession(stored: LdapUser): stored is LdapUser & Session {
  const { v, id, username, identity = '', passwordTime, provedAt } = stored;
  const areTexts = [id, username, identity].every((field) => typeof field === 'string');
  return v === VERSION && areTexts && typeof (passwordTime ?? provedAt) === 'number';
}
