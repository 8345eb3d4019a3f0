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
import type { WatchedCaches } from './change';
import { FollowedReplica } from './followed';
import { Poller } from './poller';

// How a revocation travels:
//   1. Watcher runs a poll in each interval, and Poller takes its steps.
//   2. VersionFeed searches for the entries that were written. With push, NoticeStream hears of them at once.
//   3. Both hand each entry, as a Change, to Evictor.evictChanged in ../eviction/evictor.ts.
//   4. A deletion leaves nothing to find, so each poll also looks again for the cached users and their groups.

/** A poll is reported as failing once it has taken longer than this, the interval, and twice the last poll. */
const OVERDUE_MS = 1000;
/** Loads wait this long for the first poll. That poll evicts whatever was loaded before it ended. */
const LONGEST_START_MS = 2500;
/** A margin, because a server may start a stream late, or count a write before a search shows it. */
const SETTLING_MS = 1000;
const OVERRUNS_BEFORE_WARNING = 3;

/** Schedules the polls, keeps their statistics, and evicts what a failed poll could not check. */
export class Watcher implements WatchHooks {
  readonly following: FollowedReplica;
  readonly #sources: Omit<Sources, 'caches'>;
  readonly #watched: WatchedCaches;
  readonly #poller: Poller;
  readonly #stats: Omit<WatchStats, 'mode' | 'changes'>;
  #starting: Promise<void> | undefined;
  #state: 'waiting' | 'running' | 'stopped' = 'waiting';
  /** Whether the last search for changes worked. */
  #isFollowing = false;
  /** Absent while a poll runs. */
  #timer: NodeJS.Timeout | undefined;
  /** How many polls in a row have taken longer than the interval. */
  #overruns = 0;
  /** When the last successful check of every cached user and group began. */
  #fullyCheckedAt = -Infinity;

  constructor(sources: Omit<Sources, 'caches'>, options: WatchSettings, watched: WatchedCaches) {
    this.#sources = sources;
    this.#watched = watched;
    this.#stats = { intervalMs: options.intervalMs, state: 'idle', polls: 0 };
    this.following = new FollowedReplica(sources, options.intervalMs);
    this.#poller = new Poller({
      ...sources,
      options,
      watched,
      followed: this.following,
      onStreamLost: () => {
        if (this.#timer) this.#schedule(1);
      },
    });
  }

  get stats(): WatchStats {
    const pushHint = this.#poller.whyNoPush;
    return { ...this.#stats, changes: this.#watched.changes, mode: pushHint ? 'polling' : 'push', pushHint };
  }

  /** Starts watching. While the first poll runs, returns a promise that loads must wait for. */
  start(): Promise<void> | undefined {
    if (this.#state !== 'waiting') return this.#starting;
    this.#state = 'running';
    const firstPoll = pools.track(this.#poll());
    this.#starting = withDeadline(firstPoll, LONGEST_START_MS, () => new Error())
      .catch(() => undefined)
      .finally(() => {
        this.#starting = undefined;
      });
    return this.#starting;
  }

  stop(): void {
    this.#state = 'stopped';
    clearTimeout(this.#timer);
    this.#poller.close();
  }

  noteStored(entry: Loaded<unknown>): void {
    this.#watched.noteStored(entry);
  }

  /** Whether a user from the shared cache is unchanged. They may have changed while no process was watching. */
  async confirmUser(entry: CacheEntry<User>, name: string | undefined): Promise<boolean> {
    const { server, finder } = this.#sources;
    const { value: user, tags } = entry;
    if (tags.includes(ANY_GROUP) && !(await this.confirmFact(entry))) return false;
    const reading =
      name === undefined ? finder.byDN(server.service, user.dn) : finder.byName(server.service, name);
    return reading.then(
      (found) => found !== undefined && user.stamp !== undefined && stampOf(found) === user.stamp,
      (error: unknown) => server.isOutage(error),
    );
  }

  /** Whether a rule's answer from the shared cache may be used. */
  async confirmFact(entry: CacheEntry<unknown>): Promise<boolean> {
    if (!this.#isFollowing || entry.value === null) return false;
    return this.#watched
      .vouchesFor(entry, this.#poller.area())
      .catch((error: unknown) => this.#sources.server.isOutage(error));
  }

  async #poll(): Promise<void> {
    const startedAt = performance.now();
    const { intervalMs } = this.#stats;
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

  /**
   * Runs the three steps of a poll, and resolves to the error to report, if any. A step that fails evicts what it
   * should have checked, unless the directory is unavailable: the caches must keep answering through an outage.
   */
  async #check(): Promise<unknown> {
    const errors: unknown[] = [];
    const onError = (tags?: string[]) => (error: unknown) => {
      errors.push(error);
      if (!hasCode(error, 'UNAVAILABLE')) this.#watched.evictUnverified(tags);
    };
    const deletionsKnownSince = await this.#poller.findChanges().catch(onError([ANY_GROUP]));
    this.#isFollowing = deletionsKnownSince !== undefined;
    if (hasCode(errors[0], 'SERVICE_BIND_FAILED') || hasCode(errors[0], 'UNAVAILABLE')) return errors[0];

    const startedAt = performance.now();
    // A partial check is enough if no deletion can have gone unreported since the last full one.
    const isPartial = this.#fullyCheckedAt > (deletionsKnownSince ?? Infinity) + SETTLING_MS;
    await this.#poller.recheckUsers(isPartial).catch(onError());
    await this.#poller.recheckGroups(isPartial).catch(onError([ANY_GROUP]));
    if (!isPartial && errors.length === 0) this.#fullyCheckedAt = startedAt;
    return errors.find((error) => hasCode(error, 'SERVICE_BIND_FAILED')) ?? errors[0];
  }

  #record(error: unknown, durationMs: number): void {
    const stats = this.#stats;
    stats.polls++;
    if (error !== undefined) {
      this.#fail(messageOf(error));
      return;
    }
    stats.state = 'watching';
    stats.lastPollAt = new Date().toISOString();
    stats.lastPollMs = Math.round(durationMs);

    const isOverrun = durationMs > stats.intervalMs && stats.polls > 1;
    this.#overruns = isOverrun ? this.#overruns + 1 : 0;
    if (this.#overruns < OVERRUNS_BEFORE_WARNING) return;
    const { whyNoPush } = this.#poller;
    const advice = whyNoPush ? `With push, polls cost less: ${whyNoPush}` : '';
    warnOnce(
      `watch cannot keep up: a poll takes ${Math.round(durationMs)} ms, and watch.intervalMs is ${stats.intervalMs}, ` +
        `so a revocation can take longer than two intervals. Raise the interval or cache fewer users. ${advice}`,
      `watch cannot keep up with ${stats.intervalMs} ms at ${this.#sources.server.set.own[0]?.url ?? ''}`,
    );
  }

  #fail(message: string): void {
    this.#stats.state = 'failing';
    this.#stats.lastError = { message, at: new Date().toISOString() };
    this.#sources.server.trace?.(`watch: ${message}`);
  }
}
