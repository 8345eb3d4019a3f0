import type { Directory } from '../directory/directory';
import { Notices } from '../directory/notices';
import { isPending } from '../maybe-async';

/** Passes `answer` on. If it has to be waited for, a cache has missed, which may show that it is too small. */
export function noteIfMiss<T>({ settings, views }: Directory, answer: T): T {
  if (isPending(answer)) Notices.of(settings)?.noteMiss(() => views.all().map((view) => view.caches));
  return answer;
}
