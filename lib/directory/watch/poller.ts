import type { WatchSettings } from '../../config/directory-settings';
import type { Changes } from '../../dialects/changes';
import { withDeadline } from '../../common/maybe-async';
import { pools } from '../../pool/manager';
import { OwnConnection } from '../../pool/operations/own-connection';
import type { Sources } from '../subject';
import { ANY_GROUP } from '../tags';
import type { User } from '../users/user';
import { ChangeReader, QUIET_SHARE, type Replica, type Watched } from './change';
import { type Findings, VersionFeed } from './feed';
import type { FollowedReplica } from './followed';
import { recheckUsers } from './recheck';
import { findRoots } from './roots';
import { NoticeStream } from './stream';

const SHORTEST_STREAM_WAIT_MS = 1000;

export interface PollerPlan extends Omit<Sources, 'caches'> {
  options: WatchSettings;
  watched: Watched;
  followed?: FollowedReplica;
  onStreamLost(): void;
}

interface Tree {
  root: string;
  feed: VersionFeed;
  stream: NoticeStream | undefined;
  /** Whether the feed has ever found its place. */
  hasBegun?: boolean;
}

/** The steps of one poll, and what one poll leaves for the next. */
export class Poller {
  readonly #plan: PollerPlan;
  #changes: Changes | undefined;
  #trees: Tree[] = [];
  /** The users that are still to be checked in this round. */
  #round: User[] = [];
  #hasReferredUsers = false;
  /** When the last poll that worked began. */
  #polledAt = -Infinity;

  constructor(plan: PollerPlan) {
    this.#plan = plan;
  }

  get replica(): Replica {
    return { client: this.#plan.server.service, roots: this.#trees.map(({ root }) => root) };
  }

  /** `undefined` while notices are coming. */
  get whyNoPush(): string | undefined {
    const { push } = this.#plan.options;
    const caution = this.#changes?.push?.caution;
    const isOff = push === undefined ? caution !== undefined : !push;
    if (isOff) return caution ? `Set watch.push to true. ${caution}` : 'Set watch.push to true.';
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
    const startedAt = performance.now();
    let accountedSince = -Infinity;
    for (const tree of this.#trees) {
      const check = tree.stream?.check(options.intervalMs) ?? Infinity;
      const toldSince = await withDeadline(check, waitMs, () => new Error()).catch(() => Infinity);
      const { changes, hasUnexplainedWrite, stillSince } = await this.#readFeed(tree);
      if (!changes && tree.hasBegun) watched.changedUnseen();
      else if (!changes) watched.evictUnverified();
      // Most such writes are deletions, which a stream has told of.
      else if (hasUnexplainedWrite && toldSince > this.#polledAt) watched.changedUnseen([ANY_GROUP]);
      tree.hasBegun = true;
      await watched.changed(changes ?? [], this.replica);
      accountedSince = Math.max(accountedSince, changes ? Math.min(toldSince, stillSince) : Infinity);
    }
    this.#polledAt = startedAt;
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

  /** Reads the feed on one connection, since the next may lead to another replica. */
  async #readFeed({ feed }: Tree): Promise<Findings> {
    const { server, followed } = this.#plan;
    const { set, serviceIdentity } = server;
    const { result } = await set.run(undefined, (endpoint) =>
      serviceIdentity.use(endpoint, async (connection) => {
        const own = new OwnConnection(set, endpoint, connection);
        const findings = await feed.poll(own.client(serviceIdentity), endpoint);
        const readPosition = feed.readPosition.bind(feed);
        followed?.follow({ endpoint, connection, position: findings.position, readPosition });
        return findings;
      }),
    );
    return result;
  }

  async #setUp(): Promise<void> {
    const { settings, server, finder, options, watched } = this.#plan;
    const { changes } = await server.dialect();
    const push = (options.push ?? !changes.push?.caution) ? changes.push : undefined;
    const reader = new ChangeReader(settings, finder.reader);
    this.#trees = (await findRoots(settings, server)).map((root) => ({
      root,
      feed: new VersionFeed(changes, reader, root),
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
