import type { CacheEntry, Loaded } from '../../cache/cache';
import type { WatchSettings } from '../../config/directory-settings';
import { stampOf } from '../../dialects/stamp';
import { hasCode, messageOf } from '../../common/errors';
import { withDeadline } from '../../common/maybe-async';
import { pools } from '../../pool/manager';
import { warnOnce } from '../../common/warning';
import type { WatchHooks } from '../caches';
import type { WatchStats } from '../stats';
import type { Sources } from '../subject';
import { ANY_GROUP } from '../tags';
import type { User } from '../users/user';
import type { Watched } from './change';
import { FollowedReplica } from './followed';
import { Poller } from './poller';

/** A poll that takes longer than this, and than the interval, is reported. */
const OVERDUE_MS = 1000;
/** What is loaded without waiting for the first poll is evicted by it. */
const LONGEST_START_MS = 2500;
/** A server may answer before a stream has begun, and count a write before it shows. */
const SETTLING_MS = 1000;

/** Polls the directory and listens to it, and reports what has changed or can no longer be vouched for. */
export class Watcher implements WatchHooks {
  readonly following: FollowedReplica;
  readonly #sources: Omit<Sources, 'caches'>;
  readonly #watched: Watched;
  readonly #poller: Poller;
  readonly #stats: Omit<WatchStats, 'mode' | 'changes'>;
  #starting: Promise<void> | undefined;
  #state: 'waiting' | 'running' | 'stopped' = 'waiting';
  /** The feed has found its place, and has not been seen to fail since. */
  #isFollowing = false;
  /** Absent while a poll runs. */
  #timer: NodeJS.Timeout | undefined;
  #overruns = 0;
  /** When the last look at every cached user and group began, of those that worked. */
  #fullyCheckedAt = -Infinity;

  constructor(sources: Omit<Sources, 'caches'>, options: WatchSettings, watched: Watched) {
    this.#sources = sources;
    this.#watched = watched;
    this.#stats = { intervalMs: options.intervalMs, state: 'idle', polls: 0 };
    this.following = new FollowedReplica(sources, options.intervalMs);
    this.#poller = new Poller({
      ...sources,
      options,
      watched,
      followed: this.following,
      onStreamLost: () => this.#timer && this.#schedule(1),
    });
  }

  get stats(): WatchStats {
    const pushHint = this.#poller.whyNoPush;
    return { ...this.#stats, changes: this.#watched.changes, mode: pushHint ? 'polling' : 'push', pushHint };
  }

  /** Starts watching. Until the first poll has found its place, returns a wait for it. */
  start(): Promise<void> | undefined {
    if (this.#state !== 'waiting') return this.#starting;
    this.#state = 'running';
    return (this.#starting = withDeadline(pools.track(this.#poll()), LONGEST_START_MS, () => new Error())
      .catch(() => undefined)
      .finally(() => (this.#starting = undefined)));
  }

  stop(): void {
    this.#state = 'stopped';
    clearTimeout(this.#timer);
    this.#poller.close();
  }

  noteStored(entry: Loaded<unknown>): void {
    this.#watched.noteStored(entry);
  }

  /** Whether a user from the shared cache still holds. No process may have been watching them. */
  async confirmUser(entry: CacheEntry<User>, name: string | undefined): Promise<boolean> {
    const { server, finder } = this.#sources;
    const { value: user, tags } = entry;
    if (tags.includes(ANY_GROUP) && !(await this.confirmFact(entry))) return false;
    return (
      name === undefined ? finder.byDN(server.service, user.dn) : finder.byName(server.service, name)
    ).then(
      (found) => found !== undefined && user.stamp !== undefined && stampOf(found) === user.stamp,
      (error: unknown) => server.isOutage(error),
    );
  }

  async confirmFact(entry: CacheEntry<unknown>): Promise<boolean> {
    if (!this.#isFollowing || entry.value === null) return false;
    return this.#watched
      .vouchesFor(entry, this.#poller.replica)
      .catch((error: unknown) => this.#sources.server.isOutage(error));
  }

  async #poll(): Promise<void> {
    const [startedAt, { intervalMs }] = [performance.now(), this.#stats];
    this.#timer = undefined;
    const overdueMs = Math.max(OVERDUE_MS, intervalMs, 2 * (this.#stats.lastPollMs ?? 0));
    const watchdog = setTimeout(
      () => this.#fail(`A poll has been waiting for ${overdueMs} ms.`),
      overdueMs,
    ).unref();
    const error = await this.#check();
    clearTimeout(watchdog);
    this.#record(error, performance.now() - startedAt);

    if (hasCode(error, 'SERVICE_BIND_FAILED')) this.#watched.evictUnverified();
    if (this.#state === 'stopped') this.#poller.close();
    else this.#schedule(Math.max(startedAt + intervalMs - performance.now(), 1));
  }

  #schedule(waitMs: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void pools.track(this.#poll()), waitMs).unref();
  }

  /** Resolves to the first error. In an outage or a full queue the caches stay; otherwise what was not checked goes. */
  async #check(): Promise<unknown> {
    const errors: unknown[] = [];
    const onError = (tags?: string[]) => (error: unknown) => {
      errors.push(error);
      if (!hasCode(error, 'UNAVAILABLE')) this.#watched.evictUnverified(tags);
    };
    const accountedSince = await this.#poller.findChanges().catch(onError([ANY_GROUP]));
    this.#isFollowing = accountedSince !== undefined;
    if (['SERVICE_BIND_FAILED', 'UNAVAILABLE'].some((code) => hasCode(errors[0], code))) return errors[0];
    const startedAt = performance.now();
    const isQuiet = this.#fullyCheckedAt > (accountedSince ?? Infinity) + SETTLING_MS;
    await this.#poller.recheckUsers(isQuiet).catch(onError());
    await this.#watched.recheckGroups(this.#poller.replica, isQuiet).catch(onError([ANY_GROUP]));
    if (!isQuiet && errors.length === 0) this.#fullyCheckedAt = startedAt;
    return errors.find((error) => hasCode(error, 'SERVICE_BIND_FAILED')) ?? errors[0];
  }

  #record(error: unknown, durationMs: number): void {
    const stats = this.#stats;
    stats.polls++;
    if (error !== undefined) {
      this.#fail(messageOf(error));
      return;
    }
    Object.assign(stats, {
      state: 'watching',
      lastPollAt: new Date().toISOString(),
      lastPollMs: Math.round(durationMs),
    });
    this.#overruns = durationMs > stats.intervalMs && stats.polls > 1 ? this.#overruns + 1 : 0;
    if (this.#overruns < 3) return;
    const advice = this.#poller.whyNoPush ?? '';
    warnOnce(
      `watch cannot keep up: a poll takes ${Math.round(durationMs)} ms, and watch.intervalMs is ${stats.intervalMs}, ` +
        `so a revocation can take longer than two intervals. Raise the interval or cache fewer users. ${advice && `With push, polls cost less: ${advice}`}`,
      `watch cannot keep up with ${stats.intervalMs} ms at ${this.#sources.server.set.own[0]?.url ?? ''}`,
    );
  }

  #fail(message: string): void {
    this.#stats.state = 'failing';
    this.#stats.lastError = { message, at: new Date().toISOString() };
    this.#sources.server.trace?.(`watch: ${message}`);
  }
}
