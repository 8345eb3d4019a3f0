import { directories } from '../directory/directory';
import { type DirectoryHealth, healthOf } from './health';

/** The body of `/health`. */
export interface HealthReport {
  /** `'up'`, with HTTP status 200, if every strategy's directory is; otherwise `'down'`, with 503. */
  status: 'up' | 'down';
  strategies: DirectoryHealth[];
}

export async function healthReport(): Promise<HealthReport> {
  const strategies = await Promise.all(Array.from(directories, healthOf));
  return { status: strategies.every(({ status }) => status === 'up') ? 'up' : 'down', strategies };
}
