import { Notices } from '../directory/notices';
import { isPending } from '../common/maybe-async';
import type { StrategyContext } from './context';

/** Passes `answer` on. If it has to be waited for, a cache has missed, which may show that it is too small. */
export function noteIfMiss<T>({ domains }: StrategyContext, answer: T): T {
  if (!isPending(answer)) return answer;
  for (const { directory } of domains)
    Notices.of(directory.settings)?.noteMiss(() => directory.views.all().map((view) => view.caches));
  return answer;
}
