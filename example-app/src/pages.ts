import type { LdapErrorCode, Profile } from 'passport-ldap-pooled';
import type { Problem } from './errors';
import { type Content, html, type Markup } from './html';

export interface Refusal {
  code?: LdapErrorCode;
}

const REFUSALS: Partial<Record<LdapErrorCode, string>> = {
  ACCOUNT_LOCKED: 'This account is locked.',
  ACCOUNT_DISABLED: 'This account is disabled.',
  ACCOUNT_EXPIRED: 'This account has expired.',
  PASSWORD_EXPIRED: 'Your password has expired.',
  PASSWORD_MUST_CHANGE: 'Your password must be changed first.',
  LOGON_RESTRICTED: 'This account may not log in here or now.',
};

const NAVIGATION = html`<nav>
  <a href="/admin">Admin</a>
  <a href="/ldap-status">Status</a>
  <form method="post" action="/logout"><button class="quiet">Log out</button></form>
</nav>`;

function layout(title: string, user: Profile | undefined, content: Markup): string {
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · Example intranet</title>
        <link rel="stylesheet" href="/style.css" />
        <link rel="icon" href="data:," />
      </head>
      <body>
        <header><a class="brand" href="/">Example intranet</a>${Boolean(user) && NAVIGATION}</header>
        <main>${content}</main>
      </body>
    </html>`.text;
}

export function login(username?: unknown, refusal?: Refusal): string {
  const reason =
    refusal && (REFUSALS[refusal.code ?? 'INVALID_CREDENTIALS'] ?? 'Wrong username or password.');
  const typed = typeof username === 'string' ? username : '';
  return layout(
    'Log in',
    undefined,
    html`<form class="card login" method="post" action="/login">
      <h1>Log in</h1>
      ${reason && html`<p class="alert" role="alert">${reason}</p>`}
      <label for="username">Username</label>
      <input
        id="username"
        name="username"
        value="${typed}"
        autocomplete="username"
        autocapitalize="none"
        required
        autofocus
      />
      <label for="password">Password</label>
      <input id="password" name="password" type="password" autocomplete="current-password" required />
      <button>Log in</button>
    </form>`,
  );
}

/** On a narrow screen, a DN breaks after its commas. */
const breakable = (dn: string): Markup[] => dn.split(/(?<=,)/).map((part) => html`${part}<wbr />`);

function definitions(rows: [Content, Content][]): Markup {
  return html`<dl>
    ${rows.map(
      ([term, description]) =>
        html`<dt>${term}</dt>
          <dd>${description}</dd>`,
    )}
  </dl>`;
}

export function home(user: Profile, { hasPartner }: { hasPartner: boolean }): string {
  const entry = Object.entries(user.attributes).map(([name, values]): [string, string] => [
    name,
    values.join(', '),
  ]);
  const routes: [string, string][] = [
    ['/admin', 'For the admin group, by session'],
    ['/ldap-status', 'Caches and pools, for the admin group'],
    ['/api/me', 'For any user, by HTTP Basic'],
    ['/api/admin', 'For the admin group, by HTTP Basic'],
  ];
  if (hasPartner) routes.push(['/api/partner', 'By HTTP Basic, with its own TLS settings for the directory']);
  return layout(
    'Home',
    user,
    html`<h1>Hello, ${user.displayName ?? user.username}</h1>
      <section class="card">
        <h2>Your directory entry</h2>
        ${definitions([['dn', breakable(user.dn)], ...entry])}
      </section>
      <section class="card">
        <h2>Routes to try</h2>
        ${definitions(routes.map(([path, purpose]) => [html`<a href="${path}">${path}</a>`, purpose]))}
      </section>`,
  );
}

export function admin(user: Profile, adminGroup: string): string {
  return layout(
    'Admin',
    user,
    html`<h1>Admins only</h1>
      <section class="card">
        <p>You are a member of <code>${breakable(adminGroup)}</code>.</p>
        <p>
          Reload this page a few times, then see the cache hits on the <a href="/ldap-status">status page</a>.
        </p>
      </section>`,
  );
}

export function problem(user: Profile | undefined, { title, message }: Problem): string {
  return layout(
    title,
    user,
    html`<h1>${title}</h1>
      <section class="card">
        <p>${message}</p>
        <p><a href="/">Back to the home page</a></p>
      </section>`,
  );
}
