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

/** How long a check holds with `pool.ttlMs: 0`, where no open connection shows that a server has not restarted. */
const UNPOOLED_MS = 1000;
/** A replica that is given work although it may be loading is checked again after this long. */
const DOUBTED_MS = 10_000;
/** A returning replica must have every write that the one in use had at most this long ago. */
const CATCH_UP_MS = 15_000;
const BACKGROUND_LIMIT_MS = 5000;

interface Replica {
  /** Whether the last check still holds. */
  isAdmitted?: () => boolean;
  checking?: Promise<void>;
  /** Whether the replica shows a sign of loading that could also have another cause. */
  isDoubted?: boolean;
  hidesRootDSE?: boolean;
  /** What the replica in use held when this one was last found behind it. It is cleared once that has caught up. */
  goal?: { contents: Contents; at: number };
}

/**
 * Where there are several replicas, keeps work from one that is still loading or catching up. A check holds while its
 * connection is open, since a server cannot be wiped or restored without a restart.
 */
export class ReplicaAdmission implements Admission {
  readonly #set: ServerSet;
  readonly #identity: ServiceIdentity;
  readonly #base: string;
  readonly #replicas = new WeakMap<Endpoint, Replica>();
  /** The trees on which some replica has shown a `contextCSN`. A replica of such a tree that shows none is loading. */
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
    // It may have stood in while no other answered, but it must not keep the work.
    if (replica.goal && this.#set.list.hasAlternativeTo([endpoint]))
      return Promise.reject(markDown(endpoint, `${endpoint.label} answers, but has not caught up.`));
    if (replica.isAdmitted?.()) return undefined;
    this.#addReturnChecks();
    // Each operation borrows a connection to wait for the check, so that the pool's limits bound how many wait.
    const awaitCheck = async (connection: Connection): Promise<void> => {
      if (!this.#set.list.hasSeveral || replica.isAdmitted?.()) return;
      replica.checking ??= this.#check(endpoint, connection).finally(() => {
        replica.checking = undefined;
      });
      await replica.checking;
    };
    return this.#identity
      .borrow(endpoint, awaitCheck)
      .catch((error: unknown) => this.#rethrow(endpoint, error));
  }

  /** Checks a replica for a health probe, outside the pools, if some replica has shown a `contextCSN`. */
  async checkUnlessAdmitted(endpoint: Endpoint, signal: AbortSignal): Promise<void> {
    if (this.#markedTrees.size > 0 && !this.#replica(endpoint).isAdmitted?.())
      await this.#checkReturn(endpoint, signal);
  }

  close(): void {
    this.#isClosed = true;
    for (const { health } of this.#set.own) health.returnChecks.delete(this);
  }

  /** Adds the recovery check to every replica, since a health probe may mark one down that has never had work. */
  #addReturnChecks(): void {
    if (this.#isClosed) return;
    for (const endpoint of this.#set.own)
      endpoint.health.returnChecks.set(this, (signal) => this.#checkReturn(endpoint, signal));
  }

  #replica(endpoint: Endpoint): Replica {
    let replica = this.#replicas.get(endpoint);
    if (!replica) {
      replica = {};
      this.#replicas.set(endpoint, replica);
    }
    return replica;
  }

  async #check(endpoint: Endpoint, connection: Connection): Promise<void> {
    const contents = await this.#read(endpoint, connection, (operation) =>
      endpoint.send(connection, operation),
    );
    this.#assertLoaded(endpoint, contents);
    const replica = this.#replica(endpoint);
    const checkedAt = performance.now();
    const isYoungerThan = (ms: number): boolean => performance.now() - checkedAt < ms;
    if (this.#set.settings.pool.ttlMs === 0) replica.isAdmitted = () => isYoungerThan(UNPOOLED_MS);
    else if (replica.isDoubted) replica.isAdmitted = () => connection.isOpen && isYoungerThan(DOUBTED_MS);
    else replica.isAdmitted = () => connection.isOpen;
  }

  /** A replica that was down must have finished loading, and have caught up with the one in use. */
  async #checkReturn(endpoint: Endpoint, signal: AbortSignal): Promise<void> {
    const { list } = this.#set;
    if (this.#isClosed || !list.hasSeveral) return;
    // After an outage, hundreds of domain controllers should not each get a bind. `admit` checks the one that gets
    // work.
    if (this.#markedTrees.size === 0 && !list.outranksServing(endpoint)) return;
    const { serving } = list;
    const contents = await this.#readInBackground(endpoint, signal).catch((error: unknown) =>
      this.#rethrow(endpoint, error),
    );
    this.#assertLoaded(endpoint, contents);
    if (contents.marks.size === 0 || serving === endpoint || serving?.health.state !== 'up') return;

    const replica = this.#replica(endpoint);
    const { goal } = replica;
    // On a busy directory a replica is always a little behind, so it need only reach the goal of the last check.
    const hasMetGoal =
      goal && performance.now() - goal.at < CATCH_UP_MS && !isBehind(contents, goal.contents);
    const ahead = hasMetGoal
      ? undefined
      : await this.#readInBackground(serving, signal).catch(() => undefined);
    replica.goal =
      ahead && isBehind(contents, ahead) ? { contents: ahead, at: performance.now() } : undefined;
    if (replica.goal)
      throw markDown(endpoint, `${endpoint.label} answers, but has not caught up with ${serving.label}.`);
  }

  #assertLoaded(endpoint: Endpoint, { doubt, isBaseMissing, treeId, marks }: Contents): void {
    if (marks.size > 0) this.#markedTrees.add(treeId);
    const lacksMarks = marks.size === 0 && treeId !== undefined && this.#markedTrees.has(treeId);
    const isLoading = isBaseMissing ? this.#markedTrees.size > 0 : lacksMarks;
    this.#replica(endpoint).isDoubted = doubt !== undefined && !isLoading;
    if (isLoading || (doubt && this.#maySkip(endpoint))) {
      const sign = doubt ?? 'shows no contextCSN';
      throw markDown(endpoint, `${endpoint.label} ${sign}, so it may still be loading the directory.`);
    }
  }

  /** A replica that is loading may lack the service account, so its refusal may fail over. Any other is final. */
  #rethrow(endpoint: Endpoint, error: unknown): never {
    if (!hasCode(error, 'SERVICE_BIND_FAILED') || this.#markedTrees.size === 0) throw error;
    this.#replica(endpoint).isDoubted = true;
    throw this.#maySkip(endpoint) ? markDown(endpoint, messageOf(error)) : error;
  }

  /** If a second replica seems to be loading too, the cause is more likely in the options or the access rules. */
  #maySkip(endpoint: Endpoint): boolean {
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

  /** A failed read of the root DSE does not mark the server down. If the very first read fails, none is tried again. */
  async #readRoot(
    endpoint: Endpoint,
    connection: Connection,
    read: Operation,
  ): Promise<SearchResult | undefined> {
    const replica = this.#replica(endpoint);
    if (replica.hidesRootDSE) return undefined;
    const result = await endpoint.sendApart(connection, read, PROBE_TIMEOUT_MS).catch(() => undefined);
    replica.hidesRootDSE ??= !result;
    return result;
  }

  /** Reads on a new connection outside the pools, which does not keep the process alive. */
  async #readInBackground(endpoint: Endpoint, signal: AbortSignal): Promise<Contents> {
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

function markDown(endpoint: Endpoint, reason: string): ServerFault {
  const fault = new ServerFault('busy', reason);
  endpoint.health.failed(fault);
  return fault;
}
