import type { LdapErrorCode } from '../errors';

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
  /** When a poll last succeeded, in ISO 8601. */
  lastPollAt?: string;
  lastError?: { message: string; at: string };
  polls: number;
  /** Users and groups found changed. */
  changes: number;
}

/** Each view has a watcher of its own. The one that is worst off speaks for them all. */
export function sumWatchStats(intervalMs: number, watchers: WatchStats[]): WatchStats {
  const inState = (state: WatchStats['state']): WatchStats | undefined =>
    watchers.find((stats) => stats.state === state);
  const sum = (key: 'polls' | 'changes'): number => watchers.reduce((total, stats) => total + stats[key], 0);
  const speaker = inState('failing') ?? inState('watching');
  return { intervalMs, state: 'idle', ...speaker, polls: sum('polls'), changes: sum('changes') };
}
