export type { CacheStats, SharedCacheStats } from '../cache/stats';
export type { DirectoryHealth } from './health';
export type { Refusal, WatchStats } from '../directory/stats';
export type { HealthReport } from './health-report';
export { ldapStatus, type StatusOptions } from './router';
export type { CacheSetStatus, StatusReport, StrategyStatus } from './report';
