import { Notices } from '../directory/notices';
import { isPending } from '../common/maybe-async';
import type { StrategyContext } from './context';

/** Returns `answer`. A promise means that a cache missed, which is counted towards the "cache too small" notice. */
export function trackCacheMiss<T>({ domains }: StrategyContext, answer: T): T {
  if (!isPending(answer)) return answer;
  for (const { directory } of domains)
    Notices.of(directory.settings)?.noteMiss(() => directory.views.all().map((view) => view.caches));
  return answer;
}
