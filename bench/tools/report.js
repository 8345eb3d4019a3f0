'use strict';

const number = (value, digits = 0) =>
  value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** Prints a Markdown table. */
function table(headings, rows) {
  const widths = headings.map((_, column) =>
    Math.max(...[headings, ...rows].map((row) => row[column].length)),
  );
  const pad = (cell, column) => (column ? cell.padStart(widths[column]) : cell.padEnd(widths[column]));
  const rule = widths.map((width, column) => '-'.repeat(width - 1) + (column ? ':' : '-'));
  for (const row of [headings, rule, ...rows]) console.log(`| ${row.map(pad).join(' | ')} |`);
  console.log();
}

/** Prints what `compare` resolved to. */
function comparison(results) {
  table(
    ['Server', 'Requests/s', 'Range', 'p99 ms', 'Operations', 'Connections', 'Memory MB'],
    results.map(({ server, perSecond, rates, p99Ms, operations, connections, memoryBytes }) => [
      server.name,
      number(perSecond),
      `${number(Math.min(...rates))}–${number(Math.max(...rates))}`,
      number(p99Ms, 1),
      number(operations, 2),
      number(connections, 2),
      number(memoryBytes / 1e6),
    ]),
  );
}

/** Prints each `[name, value, 'at least' or 'at most', bound]`. */
function targets(list) {
  const rows = list.map(([name, value, kind, bound]) => {
    const isMet = kind === 'at least' ? value >= bound : value <= bound;
    return [name, number(value, value > 100 ? 0 : 2), `${kind} ${bound}`, isMet ? 'met' : 'MISSED'];
  });
  table(['Target', 'Measured', 'Wanted', 'Result'], rows);
}

module.exports = { comparison, number, table, targets };
