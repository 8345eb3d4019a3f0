import { printable } from '../../common/errors';
import { count, moment } from './format';
import { type Content, html, type Markup } from './html';

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

export interface Column<Row> {
  heading: string;
  cell(row: Row): Content;
  /** A `'figure'` is aligned to the right, `'brief'` and `'name'` are narrow, and a `'title'` leads its row. */
  kind?: 'text' | 'figure' | 'brief' | 'name' | 'title';
}

export function figureColumn<Row>(heading: string, amountOf: (row: Row) => number): Column<Row> {
  return { heading, kind: 'figure', cell: (row) => count(amountOf(row)) };
}

/** Each cell carries its heading, which the stylesheet shows where the screen is too narrow for columns. */
export function table<Row>(rows: readonly Row[], columns: Column<Row>[]): Markup {
  const heading = ({ heading, kind = 'text' }: Column<Row>): Markup =>
    html`<th scope="col" class="${kind}">${heading}</th>`;
  const cells = (row: Row): Markup[] =>
    columns.map(
      (column) =>
        html`<td class="${column.kind ?? 'text'}" data-label="${column.heading}">${column.cell(row)}</td>`,
    );
  return html`<div class="table">
    <table>
      <thead>
        <tr>
          ${columns.map(heading)}
        </tr>
      </thead>
      <tbody>
        ${rows.map(
          (row) =>
            html`<tr>
              ${cells(row)}
            </tr>`,
        )}
      </tbody>
    </table>
  </div>`;
}

/** A row of labelled figures. */
export function facts(pairs: [label: string, value: Content][]): Markup {
  return html`<dl class="facts">
    ${pairs.map(
      ([label, value]) =>
        html`<div>
          <dt>${label}</dt>
          <dd>${value}</dd>
        </div>`,
    )}
  </dl>`;
}

export const badge = (tone: Tone, label: Content): Markup =>
  html`<span class="badge ${tone}">${label}</span>`;

/** Text from the directory or from a user. Invisible characters are spelt out, so one name cannot pose as another. */
export const code = (text: string): Markup => html`<code>${breakable(text)}</code>`;

/** Lets a long DN wrap after a comma rather than in the middle of a word. */
export function breakable(text: string): Content {
  return printable(text)
    .split(/(?<=,)/)
    .map((part, index) => (index === 0 ? part : html`<wbr />${part}`));
}

export const note = (text: Content): Markup => html`<p class="note">${text}</p>`;

/** The last error, in red while `isCurrent`. */
export function errorNote(error: { message: string; at: string } | undefined, isCurrent: boolean): Content {
  return (
    error &&
    html`<p class="note ${isCurrent && 'bad'}">
      Last error, ${moment(error.at)}: ${printable(error.message)}
    </p>`
  );
}

export function stateBadge(state: 'unknown' | 'up' | 'down'): Markup {
  if (state === 'unknown') return badge('plain', 'not asked yet');
  return badge(state === 'up' ? 'good' : 'bad', state);
}
