import type { LdapErrorCode } from '../common/errors';

/** A login that was refused or failed, or a rule that was not met. */
export interface Refusal {
  /** ISO 8601. */
  at: string;
  /** Absent unless the directory knows the name, since people type passwords into that field. */
  username?: string;
  code: LdapErrorCode;
  /** For operators: more than the client is told. */
  reason: string;
}

/** The `watch` option at work. */
export interface WatchStats {
  intervalMs: number;
  /** `'idle'` until the first login or lookup. */
  state: 'idle' | 'watching' | 'failing';
  /** With `'push'`, the server tells of changes as they happen, and polls are the safety net. */
  mode: 'push' | 'polling';
  /** When polling: what would turn push on. */
  pushHint?: string;
  /** How long the last successful poll took. */
  lastPollMs?: number;
  /** When a poll last succeeded, in ISO 8601. */
  lastPollAt?: string;
  lastError?: { message: string; at: string };
  polls: number;
  /** Users and groups found changed. */
  changes: number;
}

/**
 * Each view has a watcher of its own. Their counts are added up, and the state is that of the one that is worst off.
 */
export function sumWatchStats(intervalMs: number, watchers: WatchStats[]): WatchStats {
  const inState = (state: WatchStats['state']): WatchStats | undefined =>
    watchers.find((stats) => stats.state === state);
  const sum = (key: 'polls' | 'changes'): number => watchers.reduce((total, stats) => total + stats[key], 0);
  const worst =
    inState('failing') ??
    watchers.find(({ state, mode }) => state === 'watching' && mode === 'polling') ??
    inState('watching');
  return {
    intervalMs,
    state: 'idle',
    mode: 'polling',
    ...worst,
    polls: sum('polls'),
    changes: sum('changes'),
  };
}
