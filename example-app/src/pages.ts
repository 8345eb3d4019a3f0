import type { Profile } from 'passport-ldap-pooled';
import type { Problem } from './errors';
import { expiryWarning } from './expiry';
import { type Content, html, type Markup } from './html';

const NAVIGATION = html`<nav>
  <a href="/admin">Admin</a>
  <a href="/ldap-status">Status</a>
  <a href="/password">Password</a>
  <form method="post" action="/logout"><button class="quiet">Log out</button></form>
</nav>`;

function passwordWarning(user: Profile | undefined): Content {
  const warning = user && expiryWarning(user);
  return (
    warning && html`<p class="alert" role="status">${warning} <a href="/password">Change it now</a>.</p>`
  );
}

export function layout(title: string, user: Profile | undefined, content: Markup): string {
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
        <main>${passwordWarning(user)}${content}</main>
      </body>
    </html>`.text;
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
