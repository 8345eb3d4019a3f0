import type { Request } from 'express';
import { isRecord } from '../config/checks';
import { warnOnce } from '../common/warning';
import type { HttpSettings } from './options';

/** The options of `passport.authenticate` that show a failure to a person. */
export interface FailureOptions {
  failureMessage?: unknown;
  failureFlash?: unknown;
  failureRedirect?: unknown;
}

const FORM_TYPE = /^(application\/x-www-form-urlencoded|multipart\/form-data)/i;
const FIELD_NAME = /^[\w.[\]-]{1,40}$/;
const MAX_FIELDS_SHOWN = 10;

/** Whether a person will read why the login failed, as opposed to a program. */
export function isReadByUser(req: Request, options: FailureOptions): boolean {
  const { accept = '', 'content-type': type = '' } = req.headers;
  const isBrowserForm = FORM_TYPE.test(type) && accept.includes('text/html');
  return isBrowserForm || Boolean(options.failureMessage || options.failureFlash || options.failureRedirect);
}

/** Tells the developer, once, why a posted login held no name or password. */
export function explainMissingFields(req: Request, settings: HttpSettings, isLoginForm: boolean): void {
  const { credentials, usernameField, passwordField } = settings;
  const type = req.headers['content-type'];
  if (req.method !== 'POST' || !type || req.headers.authorization) return;
  if (credentials === 'basic' || typeof credentials === 'function') return;

  // A body of the wrong type is parsed into one name without a value, and that name may hold the password.
  const body: unknown = req.body;
  const entries = isRecord(body) ? Object.entries(body) : [];
  const fields = entries
    .filter(([name, value]) => value !== '' && FIELD_NAME.test(name))
    .map(([name]) => name);

  if (fields.includes(usernameField) && fields.includes(passwordField)) return; // the client's mistake

  if (entries.length === 0 && !req.readableEnded) {
    warnOnce(`A login was posted, but nothing has parsed its body. ${parserAdvice(type)}`, 'no body parser');
  } else if (isLoginForm || credentials === 'form' || fields.some((name) => /pass|pwd/i.test(name))) {
    const found = fields.length > 0 ? `It has ${fields.slice(0, MAX_FIELDS_SHOWN).join(', ')}. ` : '';
    warnOnce(
      `A posted login must have the fields "${usernameField}" and "${passwordField}". ${found}` +
        "Give the form's inputs those names, or set usernameField and passwordField.",
      `fields ${usernameField} ${passwordField}`,
    );
  }
}

function parserAdvice(type: string): string {
  if (/^multipart\//i.test(type)) return "Remove the form's enctype, or mount a multipart parser.";
  const parser = /json/i.test(type) ? 'express.json()' : 'express.urlencoded({ extended: false })';
  return `Mount ${parser} before passport.authenticate.`;
}
