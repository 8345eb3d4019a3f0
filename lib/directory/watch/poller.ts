import type { WatchSettings } from '../../config/directory-settings';
import type { Changes } from '../../dialects/changes';
import { withDeadline } from '../../common/maybe-async';
import { pools } from '../../pool/manager';
import type { BoundClient } from '../../pool/operations/bound-client';
import { OwnConnection } from '../../pool/operations/own-connection';
import type { Sources } from '../subject';
import { ANY_GROUP } from '../tags';
import type { User } from '../users/user';
import { ChangeReader, RECHECKS_PER_POLL, type SearchArea, type WatchedCaches } from './change';
import { type Findings, VersionFeed } from './feed';
import type { FollowedReplica } from './followed';
import { recheckUsers } from './recheck';
import { findRoots } from './roots';
import { NoticeStream } from './stream';

/** How long a poll waits for a stream to open, or to answer a ping. */
const LONGEST_STREAM_WAIT_MS = 1000;

interface PollerPlan extends Omit<Sources, 'caches'> {
  options: WatchSettings;
  watched: WatchedCaches;
  followed?: FollowedReplica;
  onStreamLost(): void;
}

interface WatchedTree {
  root: string;
  feed: VersionFeed;
  stream: NoticeStream | undefined;
  /** Whether the feed has been read before. */
  hasBegun?: boolean;
}

/** Takes the steps of a poll, with one feed and, under push, one stream for each watched tree. */
export class Poller {
  readonly #plan: PollerPlan;
  #changes: Changes | undefined;
  #trees: WatchedTree[] = [];
  /** The users that are still to be checked in this round. */
  #round: User[] = [];
  /** No notice reports the deletion of a user who lies behind a referral. */
  #hasReferredUsers = false;
  /** When the last successful poll began. */
  #polledAt = -Infinity;
  /** Set while a poll holds the connection on which it has read a feed. */
  #feedClient: BoundClient | undefined;

  constructor(plan: PollerPlan) {
    this.#plan = plan;
  }

  get area(): SearchArea {
    const client = (): BoundClient => this.#feedClient ?? this.#plan.server.service;
    return {
      // A getter, because a round of searches that a notice has queued may take in the feed's changes too.
      get client(): BoundClient {
        return client();
      },
      roots: this.#trees.map(({ root }) => root),
    };
  }

  /** `undefined` while notices are coming. */
  get whyNoPush(): string | undefined {
    const { push } = this.#plan.options;
    const caution = this.#changes?.push?.caution;
    const isWanted = push ?? caution === undefined;
    if (!isWanted) return caution ? `Set watch.push to true. ${caution}` : 'Set watch.push to true.';
    if (!this.#changes) return 'The server has not answered yet.';
    if (!this.#changes.push)
      return 'The generic dialect has none. Set dialect if the kind of server was not detected.';
    return this.#trees.find(({ stream }) => stream?.problem)?.stream?.problem;
  }

  /**
   * Evicts for each entry that was written since the last poll. Resolves to the time since which no deletion can have
   * gone unreported, or to Infinity if there is none.
   */
  async findChanges(): Promise<number> {
    const { options } = this.#plan;
    const isFirst = !this.#changes;
    if (isFirst) await this.#setUp();
    const waitMs = isFirst
      ? LONGEST_STREAM_WAIT_MS
      : Math.min(options.intervalMs / 2, LONGEST_STREAM_WAIT_MS);
    const startedAt = performance.now();
    let deletionsKnownSince = -Infinity;
    for (const tree of this.#trees) {
      // The stream comes first, so that the feed covers the time before it opened.
      const check = tree.stream?.check(options.intervalMs) ?? Infinity;
      const notifiedSince = await withDeadline(check, waitMs, () => new Error()).catch(() => Infinity);
      const knownSince = await this.#withFeed(tree, (findings) =>
        this.#evictFor(tree, findings, notifiedSince),
      );
      deletionsKnownSince = Math.max(deletionsKnownSince, knownSince);
    }
    this.#polledAt = startedAt;
    return deletionsKnownSince;
  }

  /** Evicts the cached users who have changed or gone. If `isPartial`, it checks only the next few in turn. */
  async recheckUsers(isPartial: boolean): Promise<void> {
    const { watched } = this.#plan;
    const checksAll = !isPartial || this.#hasReferredUsers;
    if (checksAll || this.#round.length === 0) {
      this.#round = await watched.cachedUsers();
      this.#hasReferredUsers = this.#round.some((user) => user.origin);
    }
    const users = this.#round.splice(checksAll ? 0 : -RECHECKS_PER_POLL);
    await recheckUsers(this.#plan, users, (user) => watched.evictOutdated(user));
  }

  close(): void {
    for (const { stream } of this.#trees) stream?.close();
  }

  /**
   * Reads the feed and runs `act` on one connection. Behind a balancer a second one may lead to a replica that lags,
   * where the searches around a change would miss what it touches.
   */
  async #withFeed<T>({ feed }: WatchedTree, act: (findings: Findings) => Promise<T>): Promise<T> {
    const { server, followed } = this.#plan;
    const { set, serviceIdentity } = server;
    const { result } = await set.run(undefined, (endpoint) =>
      serviceIdentity.use(endpoint, async (connection) => {
        const client = new OwnConnection(set, endpoint, connection).client(serviceIdentity);
        const findings = await feed.poll(client, endpoint);
        const readPosition = feed.readPosition.bind(feed);
        followed?.follow({ endpoint, connection, position: findings.position, readPosition });
        this.#feedClient = client;
        return act(findings).finally(() => (this.#feedClient = undefined));
      }),
    );
    return result;
  }

  /** Resolves like `findChanges`, for one tree. Its stream has been unbroken since `notifiedSince`. */
  async #evictFor(tree: WatchedTree, findings: Findings, notifiedSince: number): Promise<number> {
    const { watched } = this.#plan;
    const { changes, hasUnexplainedWrite, unchangedSince } = findings;
    if (changes) {
      // Most unexplained writes are deletions, which an unbroken stream has already reported.
      const mayHaveMissedNotice = notifiedSince > this.#polledAt;
      if (hasUnexplainedWrite && mayHaveMissedNotice) watched.evictAfterUnknownChange([ANY_GROUP]);
    } else if (tree.hasBegun) {
      watched.evictAfterUnknownChange();
    } else {
      watched.evictUnverified();
    }
    tree.hasBegun = true;
    // Even with no changes, this waits for the searches that earlier notices began.
    await watched.evictChanged(changes ?? [], this.area);
    return changes ? Math.min(notifiedSince, unchangedSince) : Infinity;
  }

  async #setUp(): Promise<void> {
    const { settings, server, finder, options, watched } = this.#plan;
    const { changes } = await server.dialect();
    const isPushWanted = options.push ?? !changes.push?.caution;
    const push = isPushWanted ? changes.push : undefined;
    const reader = new ChangeReader(settings, finder.reader);
    const roots = await findRoots(settings, server);
    this.#trees = roots.map((root) => ({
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
          onChange: (change) => void pools.track(watched.evictChanged([change], this.area)),
          onLost: () => this.#plan.onStreamLost(),
        }),
    }));
    this.#changes = changes;
  }
}
