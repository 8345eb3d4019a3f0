import { messageOf } from '../../common/errors';
import type { Sources } from '../subject';
import type { WatchedCaches } from './change';
import { Poller } from './poller';

const NOTHING_CACHED: WatchedCaches = {
  changes: 0,
  cachedUsers: () => Promise.resolve([]),
  noteStored: () => undefined,
  evictChanged: () => Promise.resolve(),
  evictOutdated: () => undefined,
  recheckGroups: () => Promise.resolve(),
  vouchesFor: () => Promise.resolve(false),
  evictAfterUnknownChange: () => undefined,
  evictUnverified: () => undefined,
};

/** For a diagnosis: tries one search for changes, and says what `watch` can do here, whether or not it is on. */
export async function surveyWatch(
  sources: Sources,
): Promise<{ level: 'ok' | 'warning' | 'error'; message: string }> {
  const { watch } = sources.settings;
  const options = watch ?? { intervalMs: 2000 };
  const poller = new Poller({ ...sources, options, watched: NOTHING_CACHED, onStreamLost: () => undefined });
  const subject = watch ? 'watch' : 'watch is off. With watch: true, it';
  try {
    await poller.findChanges();
    const { whyNoPush } = poller;
    const how = whyNoPush
      ? `polls every ${options.intervalMs} ms. For push: ${whyNoPush}`
      : 'hears of changes at once, by push.';
    return { level: 'ok', message: `${subject} ${how}` };
  } catch (error) {
    return {
      level: watch ? 'error' : 'warning',
      message: `${subject} keeps nothing for longer than a poll. ${messageOf(error)}`,
    };
  } finally {
    poller.close();
  }
}
