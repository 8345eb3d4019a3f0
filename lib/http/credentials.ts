import { atob, isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import type { Request } from 'express';
import { isRecord } from '../config/checks';
import { isWellSized, MAX_CREDENTIAL_BYTES } from '../directory/users/input';
import { andThen, type MaybeAsync } from '../common/maybe-async';
import type { Credentials, HttpSettings } from './options';

/** What a request offers: a name and password, a user's slip, a program's mistake, or nothing. */
export type Offer =
  | { kind: 'basic' | 'form'; username: string; password: string }
  | { kind: 'mistyped'; message: string }
  | { kind: 'malformed'; message: string }
  | { kind: 'none' };

const NONE: Offer = { kind: 'none' };
const NOT_ASCII = /[\x80-\xff]/;
const BASIC = /^basic +([\w+/-]+={0,2}) *$/i;

/** A Basic header wins over a body, whose `username` and `password` may be an API call's own data. */
export function readCredentials(req: Request, settings: HttpSettings): MaybeAsync<Offer> {
  const { credentials, usernameField, passwordField } = settings;
  if (typeof credentials === 'function') {
    return andThen(credentials(req), (given) => fromFields(given ?? {}, 'username', 'password'));
  }
  const basic = credentials === 'form' ? NONE : readBasic(req);
  if (basic !== NONE || credentials === 'basic') return basic;
  const fields = {
    username: readField(req.body, usernameField),
    password: readField(req.body, passwordField),
  };
  return fromFields(fields, usernameField, passwordField);
}

export function readBasic(req: IncomingMessage): Offer {
  const encoded = BASIC.exec(req.headers.authorization ?? '')?.[1];
  if (encoded === undefined) return NONE;
  const pair = decodeBase64(encoded);
  const colon = pair.indexOf(':');
  return colon < 0
    ? NONE
    : { kind: 'basic', username: pair.slice(0, colon), password: pair.slice(colon + 1) };
}

/** Browsers send UTF-8, and some older clients Latin-1. */
function decodeBase64(encoded: string): string {
  try {
    const text = atob(encoded); // spares the usual request a Buffer
    if (!NOT_ASCII.test(text)) return text;
  } catch {
    // Buffer forgives wrong padding and the URL alphabet.
  }
  const bytes = Buffer.from(encoded, 'base64');
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}

function readField(body: unknown, field: string): unknown {
  const own = (parent: unknown, key: string): unknown =>
    isRecord(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
  const flat = own(body, field);
  return flat !== undefined || !field.includes('[')
    ? flat
    : field.replaceAll(']', '').split('[').reduce(own, body);
}

function fromFields(
  { username, password }: Credentials,
  usernameField: string,
  passwordField: string,
): Offer {
  if (username === undefined && password === undefined) return NONE;
  if (isWellSized(username) && isWellSized(password)) return { kind: 'form', username, password };
  const [value, label, field] = isWellSized(username)
    ? [password, 'password', passwordField]
    : [username, 'username', usernameField];
  if (typeof value === 'string')
    return {
      kind: 'mistyped',
      message: value === '' ? `Enter your ${label}.` : `That ${label} is too long.`,
    };
  return {
    kind: 'malformed',
    message: `The field "${field}" must be text of 1 to ${MAX_CREDENTIAL_BYTES} bytes.`,
  };
}
