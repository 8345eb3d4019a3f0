import { html, type Markup } from './html';

export const NO_FIGURE = '–';

const WHOLE = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const ROUGH = new Intl.NumberFormat('en', { maximumSignificantDigits: 2 });
const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export const count = (amount: number): string => WHOLE.format(amount);

/** Two digits for small amounts, whole numbers for the others. */
export const measure = (amount: number): string => (amount < 10 ? ROUGH : WHOLE).format(amount);

export const plural = (amount: number, one: string, many = `${one}s`): string =>
  `${count(amount)} ${amount === 1 ? one : many}`;

/** Rounds down, so that 100% means all. */
export const percent = (part: number, whole: number): string =>
  whole === 0 ? NO_FIGURE : `${Math.floor((part * 1000) / whole) / 10}%`;

/** Uses the largest unit that fits twice, so that 90 s is not rounded to minutes. */
export function duration(ms: number): string {
  const [unit, size] = UNITS.find(([, size]) => ms >= 2 * size || ms === size) ?? ['ms', 1];
  return `${count(ms / size)} ${unit}`;
}

/** Such as "3 min ago" or "in 20 d", with the exact time as its tooltip. */
export function moment(time: string | number): Markup {
  const date = new Date(time);
  const ms = date.getTime() - Date.now();
  const distance = duration(Math.max(1000, Math.round(Math.abs(ms) / 1000) * 1000));
  if (Number.isNaN(ms)) return html`never`; // a very long TTL ends beyond the range of Date
  const exact = date.toISOString();
  return html`<time datetime="${exact}" title="${exact}"
    >${ms > 0 ? `in ${distance}` : `${distance} ago`}</time
  >`;
}
