import type { WatchStats } from '../../directory/stats';
import { count, duration, moment, NO_FIGURE } from './format';
import { html, type Markup } from './html';
import { badge, errorNote, facts, note } from './parts';

const WATCH_TONES = { idle: 'plain', watching: 'good', failing: 'bad' } as const;

export function watchBlock(stats: WatchStats): Markup {
  const { state, mode, pushHint, intervalMs, lastPollAt, lastError, polls, changes } = stats;
  return html`<div class="block">
    <h3><b>Watch</b> ${badge(WATCH_TONES[state], state)}</h3>
    ${errorNote(lastError, state === 'failing')}
    ${facts([
      ['Interval', duration(intervalMs)],
      ['Last poll', lastPollAt ? moment(lastPollAt) : NO_FIGURE],
      ['Polls', count(polls)],
      ['Changes found', count(changes)],
      ['Mode', mode],
    ])}
    ${pushHint && note(`To hear of changes at once, by push: ${pushHint}`)}
  </div>`;
}
