import { setTimeout as sleep } from 'node:timers/promises';
import { bindsServiceFirst } from '../../config/connection-settings';
import { passwordTimeOf } from '../../dialects/accounts';
import { hasCode } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';
import type { FoundEntry } from '../../pool/operations/bound-client';
import { Declined } from '../../pool/servers/declined';
import type { Endpoint } from '../../pool/connections/endpoint';
import { OwnConnection } from '../../pool/operations/own-connection';
import type { Sources } from '../subject';
import { latestPasswordTimeOf, predates, timesOf } from './password-time';

/**
 * The pauses between tries for a replica that has the password. Behind a balancer, the next connection may reach one.
 */
const PAUSES_MS = [0, 0, 100, 400, 900, 1200];

/** How long to wait for a consumer, which has passed the change on, to receive it back. */
const LONGEST_WAIT_MS = 2500;
const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 200;

type Parts = Omit<Sources, 'caches'>;

/** Reads a user's entry again, on one connection. */
export async function readOn(
  own: OwnConnection,
  { server, finder }: Parts,
  { dn, origin }: FoundEntry,
): Promise<FoundEntry | undefined> {
  const entry = await finder.byDN(own.client(server.serviceIdentity), dn);
  return entry && { ...entry, dn, origin };
}

/**
 * Polls until this connection shows a new password, and resolves to the entry. Resolves to `undefined` if that takes
 * too long, or if the entry has no time to tell it by.
 */
export async function waitForNewPassword(
  own: OwnConnection,
  parts: Parts,
  before: FoundEntry,
): Promise<FoundEntry | undefined> {
  const oldTime = latestPasswordTimeOf(before);
  const deadline = performance.now() + Math.min(parts.settings.replicaLagMs, LONGEST_WAIT_MS);
  for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
    const entry = await readOn(own, parts, before);
    if (entry && latestPasswordTimeOf(entry) !== oldTime) return entry;
    if (!entry || oldTime === undefined || performance.now() >= deadline) return undefined;
    await sleep(pauseMs);
  }
}

/**
 * Pairs a bind with a read of the entry on the same connection, and so on the same replica. A replica that lacks the
 * newest password is sent no bind. It would accept the old password and refuse the new one. OpenLDAP records that
 * refusal in the entry, and replication can then copy the whole old entry over the change.
 */
export class Pairing {
  /** The entry. If `isPaired`, it was read from the replica that takes the bind. */
  entry: FoundEntry;
  isPaired = false;
  readonly #parts: Parts;
  /** The time of the newest password that we know of. */
  readonly #newestTime: number;
  #wasDeclined = false;
  #wasBindSent = false;
  #isLastTry = false;

  /** `changedAt` is the time of a new password that we know of, which `found` may lack. */
  constructor(parts: Parts, found: FoundEntry, changedAt = 0) {
    this.#parts = parts;
    this.entry = found;
    const foundTime = passwordTimeOf(found) === 0 ? 0 : latestPasswordTimeOf(found);
    this.#newestTime = Math.max(changedAt, foundTime ?? 0);
  }

  /** Runs `bind`, and repeats it while it meets only lagging replicas. `bind` must call `beforeBind`. */
  async untilCaughtUp<T>(bind: () => Promise<T>): Promise<T> {
    for (const pauseMs of PAUSES_MS) {
      try {
        return await bind();
      } catch (error) {
        if (!this.#wasDeclined || this.#wasBindSent || !hasCode(error, 'UNAVAILABLE')) throw error;
      }
      this.#wasDeclined = false;
      await sleep(pauseMs);
    }
    this.#isLastTry = true;
    return bind();
  }

  /** Rejects with Declined if this new connection leads to a replica that lags. */
  readonly beforeBind = async (endpoint: Endpoint, connection: Connection): Promise<void> => {
    const { server, settings } = this.#parts;
    const own = new OwnConnection(server.set, endpoint, connection);
    this.isPaired = false;
    if (!bindsServiceFirst(server.set.settings)) {
      // The last bind got no answer, perhaps from a proxy that takes one bind on each connection. So this try goes
      // unpaired.
      if (this.#wasBindSent) return;
      connection.wasLent = true;
      await own.bindAsService(settings.service);
    }
    await server.serviceIdentity.beforeWork?.(endpoint, connection);

    const entry = await readOn(own, this.#parts, this.entry).catch((error: unknown) => {
      if (hasCode(error, 'DIRECTORY_ERROR') || hasCode(error, 'REFERRAL_FAILED')) return undefined;
      throw error;
    });
    // A missing entry may not have been replicated yet. But some gateways read no entry by DN, and a server that was
    // referred to may hide it. So the last try, and any at such a server, goes ahead unpaired.
    const mayStillCome = server.set.isOwn(endpoint) && !this.#isLastTry;
    const isBehind = entry ? predates(timesOf(entry), this.#newestTime) : mayStillCome;
    if (isBehind) {
      this.#wasDeclined = true;
      connection.close();
      const message = `${endpoint.label} has not yet received the latest change to "${this.entry.dn}". Try again shortly.`;
      throw new Declined('UNAVAILABLE', message);
    }
    this.entry = entry ?? this.entry;
    this.isPaired = entry !== undefined;
    this.#wasBindSent = true;
  };
}
