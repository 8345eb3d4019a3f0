import { MAX_SAMPLES, SAMPLE_MS } from '../history';
import { duration } from './format';
import { html, type Markup } from './html';

const STEP = 5;
const HEIGHT = 50;
const WINDOW = duration(MAX_SAMPLES * SAMPLE_MS);

interface Chart {
  label: string;
  /** Oldest first; `undefined` where there was nothing to measure. */
  values: (number | undefined)[];
  format: (value: number) => string;
  /** The value of a full bar. By default it is the highest one. */
  ceiling?: number;
}

/** One bar for each sample, the newest on the right. */
export function chart({ label, values, format, ceiling }: Chart): Markup {
  const measured = values.filter((value) => value !== undefined);
  const top = ceiling ?? Math.max(0, ...measured);
  const bars = values.map((value, index) => {
    if (value === undefined) return undefined;
    const height = Math.max(1, Math.round(top > 0 ? (value / top) * HEIGHT : 0));
    const x = (MAX_SAMPLES - values.length + index) * STEP;
    return html`<rect x="${x}" y="${HEIGHT - height}" width="${STEP - 1}" height="${height}"
      ><title>${format(value)}</title></rect
    >`;
  });
  const range =
    ceiling === undefined ? `peak ${format(top)}` : `lowest ${format(Math.min(top, ...measured))}`;
  return html`<figure>
    <svg
      viewBox="0 0 ${MAX_SAMPLES * STEP - 1} ${HEIGHT}"
      preserveAspectRatio="none"
      role="img"
      aria-label="${label}, last ${WINDOW}"
    >
      ${bars}
    </svg>
    <figcaption>
      <span>Last ${WINDOW}</span><span>${measured.length > 0 ? range : 'no data yet'}</span>
    </figcaption>
  </figure>`;
}
