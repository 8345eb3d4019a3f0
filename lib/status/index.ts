import type { Router } from 'express';
import type { StatusOptions } from './router';

export type { CacheStats, SharedCacheStats } from '../cache/stats';
export type { DirectoryHealth, HealthReport } from './health';
export type { Notice } from '../directory/notices';
export type { Refusal, WatchStats } from '../directory/stats';
export type { StatusOptions } from './router';
export type { CacheSetStatus, StatusReport, StrategyStatus } from './report';

/**
 * Returns a Router that shows the caches and connections of this process: a page at `/`, `/status.json` and `/health`.
 *
 * @example
 * app.use('/ldap-status', ldapStatus({ guard: ldap.basicAuth({ group: admins }), allowFlush: true }));
 */
export function ldapStatus(options: StatusOptions): Router {
  // Required here, so that an application without a status page loads neither it nor Express.
  const { statusRouter } = require('./router') as typeof import('./router');
  return statusRouter(options);
}
