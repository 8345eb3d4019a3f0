import type { WatchOptions } from '../../config/directory-options';
import type { Changes } from '../../dialects/changes';
import { withDeadline } from '../../maybe-async';
import type { Sources } from '../subject';
import { groupTag, UNWATCHABLE } from '../tags';
import type { User } from '../users/user';
import { ChangeReader, deletionOf, type Watched } from './change';
import { VersionFeed } from './feed';
import { findWatchable, recheckUsers } from './recheck';
import { findRoots } from './roots';
import { NoticeStream } from './stream';

/**
 * While the server tells of everything, each poll still checks this many users and groups, for what it may not tell.
 * It covers a cache of the default size.
 */
const QUIET_SHARE = 1024;
const SHORTEST_STREAM_WAIT_MS = 1000;
/** Finding the groups that nothing rests on any more only saves searches, so it may take this share of the time. */
const TIDYING_SHARE = 1 / 1000;

export interface PollerPlan extends Omit<Sources, 'caches'> {
  options: Required<WatchOptions>;
  watched: Watched;
  onStreamLost(): void;
}

interface Tree {
  root: string;
  feed: VersionFeed;
  stream: NoticeStream | undefined;
}

/** The steps of one poll, and what one poll leaves for the next. */
export class Poller {
  readonly #plan: PollerPlan;
  #changes: Changes | undefined;
  #trees: Tree[] = [];
  /** The users that are still to be checked in this round. */
  #round: User[] = [];
  #hasReferredUsers = false;
  /** Each group that an answer rests on, and whether it was there when last looked for. */
  readonly #groups = new Map<string, boolean>();
  /** Those noted since the last poll, which a look at the caches that takes several turns could miss. */
  readonly #noted = new Set<string>();
  #tidyAt = 0;

  constructor(plan: PollerPlan) {
    this.#plan = plan;
  }

  /** `undefined` while notices are coming. */
  get whyNoPush(): string | undefined {
    if (!this.#plan.options.push) return 'Set watch.push to true.';
    if (!this.#changes) return 'The server has not answered yet.';
    if (!this.#changes.push)
      return 'The generic dialect has none. Set dialect if the kind of server was not detected.';
    return this.#trees.find(({ stream }) => stream?.problem)?.stream?.problem;
  }

  /** Reports what has been written. Resolves to the time since which deletions are accounted for too. */
  async findChanges(): Promise<number> {
    const { watched, options } = this.#plan;
    const isFirst = !this.#changes;
    if (isFirst) await this.#setUp();
    // A stream that has just opened has missed what came before, so the feed is read after it.
    const waitMs = isFirst
      ? SHORTEST_STREAM_WAIT_MS
      : Math.min(options.intervalMs / 2, SHORTEST_STREAM_WAIT_MS);
    let accountedSince = -Infinity;
    for (const { stream, feed } of this.#trees) {
      const check = stream?.check(options.intervalMs) ?? Infinity;
      const toldSince = await withDeadline(check, waitMs, () => new Error()).catch(() => Infinity);
      const found = await feed.poll();
      if (!found) watched.unchecked();
      for (const change of found?.changes ?? []) watched.changed(change);
      accountedSince = Math.max(accountedSince, found ? Math.min(toldSince, found.stillSince) : Infinity);
    }
    return accountedSince;
  }

  /** Looks again for the users and groups that answers rest on: all of them, or when `isQuiet` a share. */
  async recheckUsers(isQuiet: boolean): Promise<void> {
    const { watched } = this.#plan;
    const isShare = isQuiet && !this.#hasReferredUsers;
    if (!isShare || this.#round.length === 0) {
      this.#round = await watched.users();
      this.#hasReferredUsers = this.#round.some((user) => user.origin);
    }
    const users = this.#round.splice(isShare ? -QUIET_SHARE : 0);
    await recheckUsers(this.#plan, users, (user) => watched.outdated(user));
  }

  async recheckGroups(isQuiet: boolean): Promise<void> {
    const { watched } = this.#plan;
    if (performance.now() >= this.#tidyAt) await this.#tidyGroups();
    this.#noted.clear();
    const doubtful = [...this.#groups]
      .filter(([, exists], place) => !isQuiet || !exists || place < QUIET_SHARE)
      .map(([dn]) => dn);
    const found = await this.#find(doubtful);

    const missing = doubtful.filter((dn) => !found.has(dn));
    for (const dn of missing) if (this.#groups.get(dn)) watched.changed(deletionOf(dn));
    for (const dn of doubtful) if (this.#groups.delete(dn) && found.has(dn)) this.#groups.set(dn, true); // to the back
    watched.unchecked([...missing.map(groupTag), UNWATCHABLE]);
  }

  /** A new answer rests on these. */
  note(groups: string[]): void {
    for (const dn of groups) {
      this.#noted.add(dn);
      if (!this.#groups.has(dn)) this.#groups.set(dn, false);
    }
  }

  /** Whether all of these groups are there, and watched. */
  async vouchesFor(groups: string[]): Promise<boolean> {
    const doubtful = groups.filter((dn) => !this.#groups.get(dn));
    const found = await this.#find(doubtful);
    return doubtful.every((dn) => found.has(dn));
  }

  close(): void {
    for (const { stream } of this.#trees) stream?.close();
  }

  async #tidyGroups(): Promise<void> {
    const startedAt = performance.now();
    const held = await this.#plan.watched.groups();
    for (const dn of this.#groups.keys()) if (!held.has(dn) && !this.#noted.has(dn)) this.#groups.delete(dn);
    this.#tidyAt = startedAt + (performance.now() - startedAt) / TIDYING_SHARE;
  }

  #find(dns: string[]): Promise<Set<string>> {
    return findWatchable(
      this.#plan.server.service,
      this.#trees.map(({ root }) => root),
      dns,
    );
  }

  async #setUp(): Promise<void> {
    const { settings, server, finder, options, watched } = this.#plan;
    const { changes } = await server.dialect();
    const push = options.push ? changes.push : undefined;
    const reader = new ChangeReader(settings, finder.reader);
    this.#trees = (await findRoots(settings, server)).map((root) => ({
      root,
      feed: new VersionFeed(server.service, changes, reader, root),
      stream:
        push &&
        new NoticeStream({
          server,
          account: settings.service,
          changes: { ...changes, push },
          reader,
          root,
          onChange: (change) => watched.changed(change),
          onLost: () => this.#plan.onStreamLost(),
        }),
    }));
    this.#changes = changes;
  }
}
