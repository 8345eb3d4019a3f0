const css = String.raw;

/** Served from a route, since a strict Content-Security-Policy forbids inline styles. */
export const STYLESHEET = css`
  :root {
    color-scheme: light dark;
    --page: #f4f5f7;
    --card: #fff;
    --line: #e0e3e9;
    --text: #1b2230;
    --muted: #586174;
    --accent: #1f57c3;
    --bar: #5b8def;
    --good: #14713d;
    --warn: #8a5700;
    --bad: #b3261e;
  }
  @media (prefers-color-scheme: dark) {
    :root {
      --page: #12151b;
      --card: #1b2029;
      --line: #2f3744;
      --text: #e6e9ef;
      --muted: #9ca6b8;
      --accent: #8ab1ff;
      --bar: #5f8be0;
      --good: #63d297;
      --warn: #f0bd5e;
      --bad: #ff9c94;
    }
  }

  * {
    box-sizing: border-box;
    margin: 0;
  }
  body {
    background: var(--page);
    color: var(--text);
    font:
      0.875rem/1.5 system-ui,
      sans-serif;
    font-variant-numeric: tabular-nums;
  }
  a {
    color: var(--accent);
    text-decoration: none;
  }
  a:hover {
    text-decoration: underline;
  }
  code {
    font:
      0.93em ui-monospace,
      Menlo,
      Consolas,
      monospace;
  }
  code,
  .note,
  .notice,
  td.text {
    overflow-wrap: anywhere;
  }
  h1 {
    font-size: 1.45rem;
  }
  h2 {
    font-size: 1rem;
  }
  h3 {
    font: inherit;
  }

  .good {
    --tone: var(--good);
  }
  .warn {
    --tone: var(--warn);
  }
  .bad {
    --tone: var(--bad);
  }
  .plain {
    --tone: var(--muted);
  }

  header,
  header nav,
  h3,
  form,
  .toolbar,
  .pager div,
  .tabs {
    display: flex;
    flex-wrap: wrap;
    align-items: center;
    gap: 0.5rem;
  }
  header {
    justify-content: space-between;
    padding: 0.75rem max(1rem, 50% - 39rem);
    border-bottom: 1px solid var(--line);
    background: var(--card);
  }
  header nav {
    gap: 0.25rem 1.25rem;
  }
  .brand {
    color: inherit;
    font-size: 1rem;
    font-weight: 650;
  }
  main,
  .card,
  .tiles,
  .block {
    display: grid;
    grid-template-columns: minmax(0, 1fr);
    gap: 1rem;
  }
  main {
    max-width: 80rem;
    margin: 1.5rem auto 3rem;
    padding: 0 1rem;
  }
  .card {
    gap: 0.75rem;
    padding: 1rem 1.25rem;
    border: 1px solid var(--line);
    border-radius: 0.6rem;
    background: var(--card);
  }
  .block {
    gap: 0.4rem;
    padding-top: 0.9rem;
    border-top: 1px solid var(--line);
  }
  summary {
    margin: 0.2rem 0;
    color: var(--accent);
    cursor: pointer;
  }
  .toolbar {
    justify-content: space-between;
  }

  .verdict::before {
    content: '';
    display: inline-block;
    width: 0.6em;
    height: 0.6em;
    margin: 0 0.55em 0.06em 0.2em;
    border-radius: 50%;
    background: var(--tone);
    box-shadow: 0 0 0 0.2em color-mix(in srgb, var(--tone) 22%, transparent);
  }
  .note {
    color: var(--tone, var(--muted));
  }
  .badge,
  .notice {
    background: color-mix(in srgb, var(--tone) 12%, transparent);
    color: var(--tone);
  }
  .badge {
    padding: 0.1rem 0.55rem;
    border-radius: 1rem;
    font-size: 0.75rem;
    white-space: nowrap;
  }
  .notice {
    padding: 0.7rem 1.25rem;
    border: 1px solid;
    border-radius: 0.6rem;
  }

  .tiles {
    grid-template-columns: repeat(auto-fit, minmax(14rem, 1fr));
  }
  .tile {
    gap: 0.2rem;
  }
  .tile h2 {
    color: var(--muted);
    font: inherit;
  }
  .tile p,
  figcaption {
    display: flex;
    flex-wrap: wrap;
    align-items: baseline;
    justify-content: space-between;
    column-gap: 0.5rem;
    color: var(--muted);
  }
  .tile strong {
    color: var(--text);
    font-size: 1.6rem;
    font-weight: 650;
  }
  svg {
    display: block;
    fill: var(--bar);
  }
  figure svg {
    width: 100%;
    height: 3rem;
    margin-bottom: 0.25rem;
    border-bottom: 1px solid var(--line);
  }
  figcaption,
  dt,
  th,
  td::before {
    color: var(--muted);
    font-size: 0.75rem;
    font-weight: normal;
  }
  .fullness {
    display: flex;
    align-items: baseline;
    gap: 0.6rem;
    white-space: nowrap;
  }
  .fullness svg {
    flex: none;
    align-self: center;
    width: 4rem;
    height: 0.4rem;
    border-radius: 1rem;
    background: var(--line);
  }
  .facts {
    display: flex;
    flex-wrap: wrap;
    gap: 0.5rem 2.25rem;
  }
  dd {
    font-size: 1.05rem;
    font-weight: 600;
  }

  .table {
    overflow-x: auto;
  }
  table {
    width: 100%;
    border-collapse: collapse;
  }
  th,
  td {
    padding: 0.35rem 0.6rem;
    text-align: left;
    vertical-align: baseline;
  }
  th,
  td a,
  .figure,
  .brief {
    white-space: nowrap;
  }
  tbody tr:nth-child(odd) {
    background: color-mix(in srgb, var(--page) 65%, transparent);
  }
  td.text code {
    font-size: 0.75rem;
  }
  .text {
    min-width: 6rem;
  }
  .figure {
    width: 5rem;
    text-align: right;
  }
  .figure form {
    justify-content: end;
  }
  .brief {
    width: 6rem;
  }
  .name {
    width: 11rem;
    overflow-wrap: anywhere;
  }

  input,
  button,
  .button,
  .tabs a {
    padding: 0.35rem 0.8rem;
    border: 1px solid color-mix(in srgb, var(--muted) 50%, transparent);
    border-radius: 0.4rem;
    background: none;
    color: var(--tone, inherit);
    font: inherit;
  }
  input {
    flex: 1;
    width: 18rem;
    min-width: 0;
  }
  button {
    cursor: pointer;
  }
  button:hover,
  .button:hover,
  .tabs a:hover {
    background: var(--page);
    text-decoration: none;
  }
  button.small {
    padding: 0 0.55rem;
    font-size: 0.75rem;
  }
  .tabs a {
    border-color: transparent;
    color: var(--muted);
  }
  .tabs [aria-current='page'] {
    background: color-mix(in srgb, var(--accent) 12%, transparent);
    color: var(--accent);
  }

  /* On a phone, each row becomes a small grid of labelled values. */
  @media (max-width: 44rem) {
    .card {
      padding: 0.9rem;
    }
    header nav {
      column-gap: 0.9rem;
      font-size: 0.75rem;
    }
    td::before {
      font-size: 0.7rem;
    }
    .facts {
      column-gap: 1.5rem;
    }
    thead {
      display: none;
    }
    table,
    tbody,
    td::before {
      display: block;
    }
    tr {
      display: grid;
      grid-template-columns: repeat(auto-fill, minmax(3.6rem, 1fr));
      gap: 0.3rem 0.2rem;
      padding: 0.6rem;
      border-radius: 0.4rem;
    }
    td[class] {
      width: auto;
      padding: 0;
      text-align: left;
      white-space: normal;
    }
    td.title,
    td.text {
      grid-column: 1 / -1;
    }
    td.brief,
    td.name {
      grid-column: span 2;
    }
    td:not(.title)::before {
      content: attr(data-label);
    }
    .figure form {
      justify-content: start;
    }
    .toolbar form:has(input) {
      flex: 100%;
    }
    input {
      width: 8rem;
    }
    .tabs {
      gap: 0;
    }
  }
`;
