import { type Contents, isBehind, readContents } from '../dialects/contents';
import { hasCode, messageOf } from '../common/errors';
import type { Connection } from '../ldap/transport/connection';
import { ServerFault } from '../ldap/transport/fault';
import { ANY_ENTRY } from '../ldap/syntax/filter';
import { ResultCode, type SearchResult } from '../ldap/messages/results';
import type { Endpoint } from '../pool/connections/endpoint';
import { type Operation, searchOperation } from '../pool/operations/operation';
import { PROBE_TIMEOUT_MS } from '../pool/health/prober';
import type { Admission, ServerSet } from '../pool/servers/server-set';
import type { ServiceIdentity } from '../pool/identities/service-identity';

/** With `pool.ttlMs: 0` no connection stays open to show that a server has not restarted, so a check lasts this long. */
const UNPOOLED_MS = 1000;
/** A replica that has work in spite of a doubt is checked again after this long. */
const DOUBTED_MS = 10_000;
/** A returning replica must have every write that the one in use had at most this long ago. */
const CATCH_UP_MS = 15_000;
const BACKGROUND_LIMIT_MS = 5000;

interface Replica {
  /** Whether the last check still holds. */
  isAdmitted?: () => boolean;
  checking?: Promise<void>;
  isDoubted?: boolean;
  hidesRoot?: boolean;
  /** What the replica in use held when this one was last found behind it. */
  goal?: { contents: Contents; at: number };
}

/**
 * Gives work only to a replica that holds the data, where there is a choice. A check holds while its connection is
 * open, since a server cannot be wiped or restored without a restart.
 */
export class ReplicaAdmission implements Admission {
  readonly #set: ServerSet;
  readonly #identity: ServiceIdentity;
  readonly #base: string;
  readonly #replicas = new WeakMap<Endpoint, Replica>();
  /** The trees that have shown marks. A replica of one that shows none is certainly loading. */
  readonly #markedTrees = new Set<string | undefined>();
  #isClosed = false;

  constructor(set: ServerSet, identity: ServiceIdentity, base: string) {
    this.#set = set;
    this.#identity = identity;
    this.#base = base;
  }

  admit(endpoint: Endpoint): Promise<void> | undefined {
    // Until a name has connected, it is not known how many addresses it has.
    if (!this.#set.list.hasSeveral && endpoint.ip !== undefined) return undefined;
    const replica = this.#replica(endpoint);
    if (replica.isAdmitted?.()) return undefined;
    this.#demandReturnChecks();
    // Each operation takes its place in the pool, whose limits then bound those that wait for the one check.
    const awaitCheck = async (connection: Connection): Promise<void> => {
      if (!this.#set.list.hasSeveral || replica.isAdmitted?.()) return;
      await (replica.checking ??= this.#check(endpoint, connection).finally(
        () => (replica.checking = undefined),
      ));
    };
    return this.#identity
      .borrow(endpoint, awaitCheck)
      .catch((error: unknown) => this.#rethrow(endpoint, error));
  }

  /** The check of `admit` for a probe, outside the pools. It asks nothing unless the replicas are known to show marks. */
  async checkUnlessAdmitted(endpoint: Endpoint, signal: AbortSignal): Promise<void> {
    if (this.#markedTrees.size > 0 && !this.#replica(endpoint).isAdmitted?.())
      await this.#checkReturn(endpoint, signal);
  }

  close(): void {
    this.#isClosed = true;
    for (const { health } of this.#set.own) health.returnChecks.delete(this);
  }

  /** It covers every replica, since a health probe may find one down that has never had work. */
  #demandReturnChecks(): void {
    if (this.#isClosed) return;
    for (const endpoint of this.#set.own)
      endpoint.health.returnChecks.set(this, (signal) => this.#checkReturn(endpoint, signal));
  }

  #replica(endpoint: Endpoint): Replica {
    let replica = this.#replicas.get(endpoint);
    if (!replica) this.#replicas.set(endpoint, (replica = {}));
    return replica;
  }

  async #check(endpoint: Endpoint, connection: Connection): Promise<void> {
    this.#assertWhole(
      endpoint,
      await this.#read(endpoint, connection, (operation) => endpoint.send(connection, operation)),
    );
    const replica = this.#replica(endpoint);
    const checkedAt = performance.now();
    const isYoungerThan = (ms: number): boolean => performance.now() - checkedAt < ms;
    if (this.#set.settings.pool.ttlMs === 0) replica.isAdmitted = () => isYoungerThan(UNPOOLED_MS);
    else if (replica.isDoubted) replica.isAdmitted = () => connection.isOpen && isYoungerThan(DOUBTED_MS);
    else replica.isAdmitted = () => connection.isOpen;
  }

  /** A replica that was down must be whole, and have caught up with the one in use. */
  async #checkReturn(endpoint: Endpoint, signal: AbortSignal): Promise<void> {
    const { list } = this.#set;
    if (this.#isClosed || !list.hasSeveral) return;
    // After an outage, hundreds of controllers should not each get a bind. `admit` checks the one that gets work.
    if (this.#markedTrees.size === 0 && !list.outranksServing(endpoint)) return;
    const { serving } = list;
    const contents = await this.#readApart(endpoint, signal).catch((error: unknown) =>
      this.#rethrow(endpoint, error),
    );
    this.#assertWhole(endpoint, contents);
    if (contents.marks.size === 0 || serving === endpoint || serving?.health.state !== 'up') return;

    const replica = this.#replica(endpoint);
    const { goal } = replica;
    // On a busy directory no replica is ever level, so it is enough to have reached the goal of the last check.
    if (goal && performance.now() - goal.at < CATCH_UP_MS && !isBehind(contents, goal.contents)) return;
    const ahead = await this.#readApart(serving, signal).catch(() => undefined);
    if (!ahead || !isBehind(contents, ahead)) return;
    replica.goal = { contents: ahead, at: performance.now() };
    throw turnAway(endpoint, `${endpoint.label} answers, but has not caught up with ${serving.label}.`);
  }

  #assertWhole(endpoint: Endpoint, { doubt, isBaseMissing, treeId, marks }: Contents): void {
    if (marks.size > 0) this.#markedTrees.add(treeId);
    const isLoading = isBaseMissing
      ? this.#markedTrees.size > 0
      : marks.size === 0 && treeId !== undefined && this.#markedTrees.has(treeId);
    this.#replica(endpoint).isDoubted = doubt !== undefined && !isLoading;
    if (isLoading || (doubt && this.#mayPassOver(endpoint))) {
      const sign = doubt ?? 'shows no contextCSN';
      throw turnAway(endpoint, `${endpoint.label} ${sign}, so it may still be loading the directory.`);
    }
  }

  /** A replica that is loading may not have the service account yet. Otherwise a refusal is final. */
  #rethrow(endpoint: Endpoint, error: unknown): never {
    if (!hasCode(error, 'SERVICE_BIND_FAILED') || this.#markedTrees.size === 0) throw error;
    this.#replica(endpoint).isDoubted = true;
    throw this.#mayPassOver(endpoint) ? turnAway(endpoint, messageOf(error)) : error;
  }

  /** When a second replica raises a doubt too, the cause is more likely in the options or the access rules. */
  #mayPassOver(endpoint: Endpoint): boolean {
    const { own, list } = this.#set;
    const isOtherDoubted = own.some((other) => other !== endpoint && this.#replicas.get(other)?.isDoubted);
    return !isOtherDoubted && list.hasAlternativeTo([endpoint]);
  }

  #read(
    endpoint: Endpoint,
    connection: Connection,
    send: (read: Operation) => Promise<SearchResult>,
  ): Promise<Contents> {
    return readContents(async (base, attributes) => {
      const read = searchOperation({
        base,
        scope: 'base',
        filter: ANY_ENTRY,
        attributes,
        derefAliases: 'never',
      });
      const result = await (base === '' ? this.#readRoot(endpoint, connection, read) : send(read));
      return result?.code === ResultCode.noSuchObject ? 'missing' : result?.entries[0];
    }, this.#base);
  }

  /** A server that fails on its root DSE is not down for that. It is not asked again, unless it has shown it before. */
  async #readRoot(
    endpoint: Endpoint,
    connection: Connection,
    read: Operation,
  ): Promise<SearchResult | undefined> {
    const replica = this.#replica(endpoint);
    if (replica.hidesRoot) return undefined;
    const result = await endpoint.sendApart(connection, read, PROBE_TIMEOUT_MS).catch(() => undefined);
    replica.hidesRoot ??= !result;
    return result;
  }

  /** Reads on a connection of its own, which does not keep the process alive. */
  async #readApart(endpoint: Endpoint, signal: AbortSignal): Promise<Contents> {
    const ending = new AbortController();
    const end = (): void => ending.abort();
    const timer = setTimeout(end, BACKGROUND_LIMIT_MS).unref();
    signal.addEventListener('abort', end);
    try {
      signal.throwIfAborted();
      const connection = await endpoint.dialAs(this.#identity.account, ending.signal);
      return await this.#read(endpoint, connection, (operation) => endpoint.sendApart(connection, operation));
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', end);
      end();
    }
  }
}

function turnAway(endpoint: Endpoint, reason: string): ServerFault {
  const fault = new ServerFault('busy', reason);
  endpoint.health.failed(fault);
  return fault;
}
