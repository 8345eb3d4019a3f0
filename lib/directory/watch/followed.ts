import { hasReached, type ServerPosition } from '../../dialects/changes';
import type { Connection } from '../../ldap/transport/connection';
import { isServerFault } from '../../ldap/transport/fault';
import type { BoundClient } from '../../pool/operations/bound-client';
import type { Endpoint } from '../../pool/connections/endpoint';
import { OwnConnection } from '../../pool/operations/own-connection';
import type { DirectoryServer } from '../server';
import type { Sources } from '../subject';
import type { Following, Source } from '../trust';

/** The connection of the last poll, and the position of its replica. */
interface Followed {
  endpoint: Endpoint;
  connection: Connection;
  position: ServerPosition;
  readPosition(client: BoundClient): Promise<ServerPosition>;
}

/** Whether another connection's replica had reached the `goal`, when it was last asked. */
interface Check {
  goal: ServerPosition;
  at: number;
  isReached: Promise<boolean>;
  /** Set once the goal is reached. The connection is then not asked again. */
  isFinal: boolean;
}

/**
 * Knows which answers came from the replica that `watch` follows. Behind a balancer, a second connection to the same
 * address may lead to another replica, which may lag or still be loading. So a connection counts as another server
 * until it has every write that the followed replica had at the connection's first use. Shadows cover later writes.
 */
export class FollowedReplica implements Following {
  since = Infinity;
  readonly #server: DirectoryServer;
  readonly #intervalMs: number;
  /** Whether some answers come over users' own connections, which this class does not see. */
  readonly #asksAsUser: boolean;
  readonly #checks = new WeakMap<Connection, Check>();
  #followed: Followed | undefined;
  #otherConnectionAt = -Infinity;
  #otherServerAt = -Infinity;

  constructor({ server, settings }: Omit<Sources, 'caches'>, intervalMs: number) {
    this.#server = server;
    this.#intervalMs = intervalMs;
    this.#asksAsUser = settings.searchAsUser || settings.compareAsUser || settings.bindAsUser !== undefined;
    server.serviceIdentity.beforeWork = (endpoint, connection) => this.#noteUse(endpoint, connection);
  }

  /** Records the connection on which a poll has just succeeded. */
  follow(followed: Followed): void {
    if (followed.connection !== this.#followed?.connection) this.since = performance.now();
    this.#followed = followed;
  }

  /** Loads that run at the same time cannot be told apart, so each gets the worst source of any. */
  sourceSince(time: number): Source {
    const endpoint = this.#followed?.endpoint;
    const hasMoved = endpoint !== undefined && this.#server.set.inUse !== endpoint;
    if (hasMoved || this.#otherServerAt >= time) return 'other server';
    return this.#asksAsUser || this.#otherConnectionAt >= time ? 'same server' : 'followed connection';
  }

  /** Runs before each operation of the service account, which waits for the promise, if there is one. */
  #noteUse(endpoint: Endpoint, connection: Connection): Promise<void> | undefined {
    const followed = this.#followed;
    if (connection === followed?.connection) return undefined;
    this.#otherConnectionAt = performance.now();
    const { set } = this.#server;
    if (!followed || !set.isOwn(endpoint)) return undefined;
    if (endpoint !== followed.endpoint) {
      this.#otherServerAt = performance.now();
      return undefined;
    }

    const { era, marks } = followed.position;
    const canCompareReplicas = era !== '' || marks.size > 0;
    const reusesConnections = set.settings.pool.ttlMs !== 0;
    if (!canCompareReplicas || !reusesConnections) return undefined;
    return this.#check(followed, connection).then((isReached) => {
      if (!isReached) this.#otherServerAt = performance.now();
    });
  }

  /** Asks a connection once, and again in each interval until its replica has caught up. */
  #check(followed: Followed, connection: Connection): Promise<boolean> {
    const last = this.#checks.get(connection);
    const now = performance.now();
    if (last && (last.isFinal || now - last.at < this.#intervalMs)) return last.isReached;

    const isSameEra = last?.goal.era === followed.position.era;
    const goal = last && isSameEra ? last.goal : followed.position;
    const own = new OwnConnection(this.#server.set, followed.endpoint, connection);
    const reading = followed.readPosition(own.client(this.#server.serviceIdentity));
    const check: Check = {
      goal,
      at: now,
      isFinal: false,
      isReached: reading.then(
        (position) => {
          check.isFinal = hasReached(position, goal);
          return check.isFinal;
        },
        (error: unknown) => {
          if (!isServerFault(error)) return false;
          this.#checks.delete(connection);
          throw error; // The waiting operation is then retried on another connection.
        },
      ),
    };
    this.#checks.set(connection, check);
    return check.isReached;
  }
}
