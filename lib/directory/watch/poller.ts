import type { WatchOptions } from '../../config/directory-options';
import type { Changes } from '../../dialects/changes';
import { withDeadline } from '../../maybe-async';
import { pools } from '../../pool/manager';
import type { Sources } from '../subject';
import type { User } from '../users/user';
import { ChangeReader, QUIET_SHARE, type Replica, type Watched } from './change';
import { VersionFeed } from './feed';
import { recheckUsers } from './recheck';
import { findRoots } from './roots';
import { NoticeStream } from './stream';

const SHORTEST_STREAM_WAIT_MS = 1000;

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

  constructor(plan: PollerPlan) {
    this.#plan = plan;
  }

  get replica(): Replica {
    return { client: this.#plan.server.service, roots: this.#trees.map(({ root }) => root) };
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
      if (!found) watched.evictUnverified();
      await watched.changed(found?.changes ?? [], this.replica);
      accountedSince = Math.max(accountedSince, found ? Math.min(toldSince, found.stillSince) : Infinity);
    }
    return accountedSince;
  }

  /** Looks again for the cached users: all of them, or when `isQuiet` a share. */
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

  close(): void {
    for (const { stream } of this.#trees) stream?.close();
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
          onChange: (change) => void pools.track(watched.changed([change], this.replica)),
          onLost: () => this.#plan.onStreamLost(),
        }),
    }));
    this.#changes = changes;
  }
}
