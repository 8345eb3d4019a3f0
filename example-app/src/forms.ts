import type { LdapErrorCode, Profile } from 'passport-ldap-pooled';
import { html, type Markup } from './html';
import { layout } from './pages';

const REFUSALS: Partial<Record<LdapErrorCode, string>> = {
  ACCOUNT_LOCKED: 'This account is locked.',
  ACCOUNT_DISABLED: 'This account is disabled.',
  ACCOUNT_EXPIRED: 'This account has expired.',
  LOGON_RESTRICTED: 'This account may not log in here or now.',
};

export const refusalText = (code: LdapErrorCode | undefined): string =>
  (code && REFUSALS[code]) ?? 'Wrong username or password.';

function passwordField(name: string, label: string, autocomplete: string): Markup {
  return html`<label for="${name}">${label}</label>
    <input id="${name}" name="${name}" type="password" autocomplete="${autocomplete}" required />`;
}

function form(
  title: string,
  action: string,
  username: string | undefined,
  alert: string | undefined,
  fields: Markup[],
): Markup {
  return html`<form class="card login" method="post" action="${action}">
    <h1>${title}</h1>
    ${alert && html`<p class="alert" role="alert">${alert}</p>`}
    <label for="username">Username</label>
    <input
      id="username"
      name="username"
      value="${username}"
      autocomplete="username"
      autocapitalize="none"
      required
      autofocus
    />
    ${fields}
    <button>${title}</button>
  </form>`;
}

export function login(username?: string, alert?: string): string {
  const fields = [passwordField('password', 'Password', 'current-password')];
  return layout('Log in', undefined, form('Log in', '/login', username, alert, fields));
}

export function password(user: Profile | undefined, username?: string, alert?: string): string {
  const fields = [
    passwordField('password', 'Current password', 'current-password'),
    passwordField('newPassword', 'New password', 'new-password'),
    passwordField('repeatedPassword', 'New password again', 'new-password'),
  ];
  return layout('Change password', user, form('Change password', '/password', username, alert, fields));
}
