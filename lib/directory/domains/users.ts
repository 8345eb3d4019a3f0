import { isRefusal } from '../../common/errors';
import { andThen, isPending, type MaybeAsync } from '../../common/maybe-async';
import type { Directory, Login } from '../directory';
import type { Subject } from '../subject';
import { refusal } from '../users/bind-outcome';
import { detached, isSendable } from '../users/input';
import { LoginLog } from '../users/login-log';
import type { UserReference } from '../users/lookup';
import type { Profile } from '../users/profile';
import type { Route } from '../views';
import { cachedHome, findHome, type Home, onlyHome } from './homes';
import { type Candidate, Qualifiers } from './qualifiers';
import { Trees } from './trees';

/** Finds the one directory that a name belongs to, and leaves the login or lookup to that directory. */
export class DomainUsers {
  readonly directories: readonly [Directory, ...Directory[]];
  readonly qualifiers: Qualifiers;
  readonly trees: Trees;

  constructor(directories: readonly [Directory, ...Directory[]]) {
    this.directories = directories;
    this.qualifiers = new Qualifiers(directories);
    this.trees = new Trees(directories);
  }

  login(
    route: Route | undefined,
    name: unknown,
    password: unknown,
    isWanted?: () => boolean,
  ): MaybeAsync<Login> {
    if (!isSendable(name) || !isSendable(password)) return this.directories[0].login(route, name, password);
    const logIn = (candidates: Candidate[]): MaybeAsync<Login> =>
      logInAmong(route, candidates, password, isWanted);
    const candidates = this.qualifiers.candidates(route, name);
    if (!isPending(candidates)) return logIn(candidates);
    return candidates.then(logIn, (obstacle: unknown) =>
      failLogin(route, { directory: this.directories[0], name, obstacle }),
    );
  }

  lookup(route: Route | undefined, who: string | UserReference): MaybeAsync<Subject | undefined> {
    if (typeof who !== 'string') return this.#lookUpReference(route, who);
    if (!isSendable(who)) return undefined;
    return andThen(this.homeOf(route, who), ({ directory, name, obstacle }) => {
      if (isRefusal(obstacle)) return undefined;
      if (obstacle) throw obstacle as Error;
      return directory.lookup(route, name);
    });
  }

  async changePassword(name: unknown, oldPassword: unknown, newPassword: unknown): Promise<Profile> {
    if (!isSendable(name)) throw refusal();
    const home = await this.currentHomeOf(name);
    if (home.obstacle) return failLogin(undefined, home);
    return home.directory.changePassword(home.name, oldPassword, newPassword);
  }

  /** Finds a name's domain, from the caches if possible. The answer may be stale, so never send a password on it. */
  homeOf(route: Route | undefined, name: string): MaybeAsync<Home> {
    return andThen(
      this.qualifiers.candidates(route, name),
      (candidates) => onlyHome(candidates) ?? cachedHome(route, candidates) ?? findHome(route, candidates),
    );
  }

  /** Finds a name's domain without the caches. */
  async currentHomeOf(name: string): Promise<Home> {
    const candidates = await this.qualifiers.candidates(undefined, name);
    return onlyHome(candidates) ?? findHome(undefined, candidates);
  }

  /** If two domains have the same DNs, both are asked, and the reference's `id` must tell them apart. */
  #lookUpReference(route: Route | undefined, reference: UserReference): MaybeAsync<Subject | undefined> {
    const holders = this.trees.withUser(reference.dn);
    const [only] = holders;
    if (only && holders.length === 1) return only.lookup(route, reference);
    const asked = holders.length > 0 ? holders : this.directories;
    const lookups = asked.map(async (directory) => directory.lookup(route, reference));
    return Promise.all(lookups).then((answers) => {
      const found = answers.filter(Boolean);
      return found.length === 1 ? found[0] : undefined;
    });
  }
}

/** Refusals that only mean that the name has moved. Merged logins share one error, so each of them can tell. */
const movedRefusals = new WeakSet<Error>();

/** Answers a cached login at once. Before any password is sent, every candidate is searched again. */
function logInAmong(
  route: Route | undefined,
  candidates: Candidate[],
  password: string,
  isWanted: (() => boolean) | undefined,
): MaybeAsync<Login> {
  const certain = onlyHome(candidates);
  if (certain) return certain.directory.login(route, certain.name, password, isWanted);

  let home: Home | undefined;
  const succeed = (login: Login): Login => {
    home?.noteHeld?.();
    return login;
  };
  const searchAndLogIn = async (): Promise<Login> => {
    home = await findHome(route, candidates);
    if (home.obstacle) return failLogin(route, home);
    return succeed(await home.directory.login(route, home.name, password, isWanted));
  };
  const cached = cachedHome(route, candidates);
  if (!cached) return searchAndLogIn();

  // The search runs inside the login, so that the login cache counts a wrong password whatever the search finds. If
  // the name has moved, that login is refused before its bind, and a second one starts at the new home.
  const confirmHome = async (): Promise<void> => {
    home = await findHome(route, candidates);
    if (home.obstacle) return throwObstacle(route, home);
    if (home.directory === cached.directory && home.name === cached.name) return;
    const moved = refusal();
    movedRefusals.add(moved);
    throw moved;
  };
  const login = cached.directory.login(route, cached.name, password, isWanted, confirmHome);
  if (!isPending(login)) return login;
  return login.then(succeed, (error: unknown) => {
    if (!isRefusal(error) || !movedRefusals.has(error)) throw error;
    return searchAndLogIn();
  });
}

/** Throws the home's obstacle. A decoy bind first makes an ambiguous name take as long as a wrong password. */
async function throwObstacle(route: Route | undefined, { directory, name, obstacle }: Home): Promise<never> {
  if (isRefusal(obstacle)) await directory.viewFor(route).authenticator.decoy.bind(name);
  throw obstacle;
}

/** Fails a login whose password is sent nowhere, and counts it on the status page. */
async function failLogin(route: Route | undefined, home: Home): Promise<never> {
  const { trace } = home.directory.viewFor(route).server;
  const startedAt = LoginLog.startTime(trace);
  return throwObstacle(route, home).catch((error: unknown) => {
    home.directory.log.addFailure(trace, detached(home.name), error, startedAt);
    throw error;
  });
}
