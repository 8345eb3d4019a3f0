export type { CacheStats, SharedCacheStats } from '../cache/stats';
export type { DiagnoseOptions, Diagnosis, DiscoveredOptions, Finding } from './diagnosis/types';
export type { DirectoryHealth } from './health';
export type { Notice } from '../directory/notices';
export type { Refusal, WatchStats } from '../directory/stats';
export type { HealthReport } from './health-report';
export { ldapStatus, type StatusOptions } from './router';
export type { CacheSetStatus, StatusReport, StrategyStatus } from './report';
