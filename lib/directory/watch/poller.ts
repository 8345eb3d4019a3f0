import type { WatchSettings } from '../../config/directory-settings';
import type { Changes } from '../../dialects/changes';
import { withDeadline } from '../../common/maybe-async';
import type { Connection } from '../../ldap/transport/connection';
import type { Endpoint } from '../../pool/connections/endpoint';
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

/** The connection that a step of a poll holds, and a client that keeps to it. */
interface Held {
  client: BoundClient;
  endpoint: Endpoint;
  connection: Connection;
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
  #lastConnection: Connection | undefined;

  constructor(plan: PollerPlan) {
    this.#plan = plan;
  }

  area(client = this.#plan.server.service): SearchArea {
    return { client, roots: this.#trees.map(({ root }) => root) };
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
      const knownSince = await this.#onOneConnection((held) => this.#evictFor(tree, held, notifiedSince));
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
    await this.#onOneConnection(({ client }) =>
      recheckUsers(this.#plan, client, users, (user) => watched.evictOutdated(user)),
    );
  }

  recheckGroups(isPartial: boolean): Promise<void> {
    return this.#onOneConnection(({ client }) =>
      this.#plan.watched.recheckGroups(this.area(client), isPartial),
    );
  }

  close(): void {
    for (const { stream } of this.#trees) stream?.close();
  }

  /**
   * Runs a step on one connection, and on the same as the last step if possible. Behind a balancer another may lead to
   * a replica that lags. There the feed would start over, and a search would miss what a change touches.
   */
  async #onOneConnection<T>(step: (held: Held) => Promise<T>): Promise<T> {
    const { set, serviceIdentity } = this.#plan.server;
    const { result } = await set.run(undefined, (endpoint) => {
      const work = async (connection: Connection): Promise<T> => {
        const client = new OwnConnection(set, endpoint, connection).client(serviceIdentity);
        const outcome = await step({ client, endpoint, connection });
        this.#lastConnection = connection;
        return outcome;
      };
      const last = this.#lastConnection;
      this.#lastConnection = undefined;
      return serviceIdentity.useAgain(endpoint, last, work);
    });
    return result;
  }

  async #readFeed({ feed }: WatchedTree, { client, endpoint, connection }: Held): Promise<Findings> {
    const findings = await feed.poll(client, endpoint);
    const readPosition = feed.readPosition.bind(feed);
    this.#plan.followed?.follow({ endpoint, connection, position: findings.position, readPosition });
    return findings;
  }

  /** Resolves like `findChanges`, for one tree. Its stream has been unbroken since `notifiedSince`. */
  async #evictFor(tree: WatchedTree, held: Held, notifiedSince: number): Promise<number> {
    const { watched } = this.#plan;
    const { changes, hasUnexplainedWrite, unchangedSince } = await this.#readFeed(tree, held);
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
    await watched.evictChanged(changes ?? [], this.area(held.client));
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
          onChange: (change) => void pools.track(watched.evictChanged([change], this.area())),
          onLost: () => this.#plan.onStreamLost(),
        }),
    }));
    this.#changes = changes;
  }
}
