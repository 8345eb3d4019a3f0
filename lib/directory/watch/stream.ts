import type { ServiceAccount } from '../../config/directory-settings';
import type { Changes, Push } from '../../dialects/changes';
import { hasCode, messageOf } from '../../common/errors';
import type { Connection } from '../../ldap/transport/connection';
import { searchRequest, WHO_AM_I } from '../../ldap/messages/requests';
import { describeResult, type Entry } from '../../ldap/messages/results';
import type { Endpoint } from '../../pool/connections/endpoint';
import type { DirectoryServer } from '../server';
import { type Change, type ChangeReader, deletionOf } from './change';

const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 60_000;
const SHORTEST_PING_MS = 1000;

interface StreamPlan {
  server: DirectoryServer;
  account: ServiceAccount | undefined;
  changes: Changes & { push: Push };
  reader: ChangeReader;
  root: string;
  onChange(change: Change): void;
  /** Called when a stream that was working ends. */
  onLost(): void;
}

/**
 * Listens to the server's change notices for one root. Each stream has its own connection, because servers limit the
 * streams on one connection. That connection never keeps the process alive.
 */
export class NoticeStream {
  /** Why no notices are coming, and what would help. */
  problem: string | undefined = 'The stream of notices has not begun.';
  readonly #plan: StreamPlan;
  #open: { connection: Connection; endpoint: Endpoint; pingedAt?: number } | undefined;
  #opening: Promise<void> | undefined;
  #ending = new AbortController();
  #retry = { at: 0, delayMs: FIRST_RETRY_MS };
  /** The time since which every change has had a notice that identified its entry. */
  #completeSince = Infinity;

  constructor(plan: StreamPlan) {
    this.#plan = plan;
  }

  /**
   * Pings the stream, or opens it if a retry is due. Resolves to the time since which it has reported every change,
   * deletions included, or to Infinity if it has not.
   */
  async check(intervalMs: number): Promise<number> {
    const { inUse } = this.#plan.server.set;
    const endpoint = inUse?.health.state === 'down' ? undefined : inUse;
    if (this.#open && endpoint && endpoint !== this.#open.endpoint) this.close();
    const open = this.#open;
    if (!open) {
      if (endpoint && performance.now() >= this.#retry.at) {
        this.#opening ??= this.#begin(endpoint).finally(() => {
          this.#opening = undefined;
        });
        await this.#opening;
      }
      return Infinity;
    }
    if (open.pingedAt !== undefined) {
      this.problem = `${open.endpoint.url} has gone silent on the stream of notices.`;
      return Infinity;
    }

    open.pingedAt = performance.now();
    await open.connection.send(WHO_AM_I, Math.max(intervalMs, SHORTEST_PING_MS));
    open.pingedAt = undefined;
    if (this.#open !== open) return Infinity;
    this.problem = undefined;
    if (performance.now() > this.#retry.at + LONGEST_RETRY_MS) this.#retry.delayMs = FIRST_RETRY_MS;
    return this.#plan.changes.push.reportsDeletions ? this.#completeSince : Infinity;
  }

  close(): void {
    this.#open = undefined;
    this.#completeSince = Infinity;
    this.#ending.abort();
    this.#ending = new AbortController();
  }

  async #begin(endpoint: Endpoint): Promise<void> {
    const { server, account, changes, reader, root } = this.#plan;
    const { signal } = this.#ending;
    try {
      const controls = await changes.push.controlsFor(server.service, root);
      if (!controls) {
        this.#fail(changes.push.advice, LONGEST_RETRY_MS);
        return;
      }
      const connection = await endpoint.dialAs(account, signal);
      const search = {
        base: root,
        scope: 'sub',
        filter: changes.anyEntry,
        attributes: reader.attributes,
        derefAliases: 'never',
        controls,
      } as const;
      const open = { connection, endpoint };
      this.#open = open;
      const lose = (problem: string, waitMs?: number): void => {
        if (this.#open !== open) return;
        const wasLive = this.problem === undefined;
        this.#fail(problem, wasLive ? undefined : waitMs);
        if (wasLive) this.#plan.onLost();
      };
      connection
        .listen(searchRequest(search), (notice) => this.#onNotice(notice))
        .then(
          (result) =>
            lose(`The server answered ${describeResult(result)}. ${changes.push.advice}`, LONGEST_RETRY_MS),
          (error: unknown) => lose(messageOf(error)),
        );
      // Nothing confirms that the search has begun, but a refusal would come before this answer.
      await connection.send(WHO_AM_I, server.set.settings.connectTimeoutMs);
      if (this.#open !== open) return;
      this.problem = undefined;
      this.#completeSince = performance.now();
    } catch (error) {
      // The pool does not resend a refused password, so a retry at each poll is free, and picks up a new one at once.
      const waitMs = hasCode(error, 'SERVICE_BIND_FAILED') ? 0 : undefined;
      if (!signal.aborted) this.#fail(messageOf(error), waitMs);
    }
  }

  #onNotice(notice: Entry): void {
    const { changes, reader } = this.#plan;
    const { isDeleted, formerDN } = changes.push.read(notice);
    const change =
      isDeleted && notice.attributes.size === 0 ? deletionOf(notice.dn) : reader.read(notice, changes);
    if (formerDN !== undefined) change.dns.push(formerDN);
    if (isDeleted) change.stamp = undefined;
    // A notice without an identity may hide which entry was renamed, or whom a deleted alias led to.
    if (change.identity === undefined) this.#completeSince = Math.max(this.#completeSince, performance.now());
    this.#plan.onChange(change);
  }

  /** Closes the stream. Without `waitMs`, the first retry is immediate and later ones back off. */
  #fail(problem: string, waitMs?: number): void {
    const { delayMs } = this.#retry;
    this.close();
    this.problem = problem;
    this.#retry = {
      at: performance.now() + (waitMs ?? delayMs - FIRST_RETRY_MS),
      delayMs: Math.min(2 * delayMs, LONGEST_RETRY_MS),
    };
    this.#plan.server.trace?.(`watch: no change notices: ${problem}`);
  }
}
