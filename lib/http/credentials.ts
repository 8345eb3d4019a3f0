import { atob, isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import type { Request } from 'express';
import { isRecord } from '../config/checks';
import { isWellSized, MAX_CREDENTIAL_BYTES } from '../directory/users/input';
import { andThen, type MaybeAsync } from '../common/maybe-async';
import type { Credentials, HttpSettings } from './options';

/**
 * The credentials in a request. `mistyped` is a user's mistake, such as an empty field; `malformed` is a program's.
 */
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
  if (colon < 0) return NONE;
  return { kind: 'basic', username: pair.slice(0, colon), password: pair.slice(colon + 1) };
}

/** Browsers send UTF-8, and some older clients Latin-1. */
function decodeBase64(encoded: string): string {
  try {
    const text = atob(encoded); // avoids allocating a Buffer for ASCII credentials
    if (!NOT_ASCII.test(text)) return text;
  } catch {
    // atob rejects wrong padding and the URL-safe alphabet. Buffer accepts both.
  }
  const bytes = Buffer.from(encoded, 'base64');
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}

/** Reads `field` as a key of the body, or else as a path such as `user[name]`. */
function readField(body: unknown, field: string): unknown {
  const own = (parent: unknown, key: string): unknown =>
    isRecord(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
  const flat = own(body, field);
  if (flat !== undefined || !field.includes('[')) return flat;
  const path = field.replaceAll(']', '').split('[');
  return path.reduce(own, body);
}

function fromFields(
  { username, password }: Credentials,
  usernameField: string,
  passwordField: string,
): Offer {
  if (username === undefined && password === undefined) return NONE;
  if (isWellSized(username) && isWellSized(password)) return { kind: 'form', username, password };
  return isWellSized(username)
    ? describeBadField(password, 'password', passwordField)
    : describeBadField(username, 'username', usernameField);
}

function describeBadField(value: unknown, label: string, field: string): Offer {
  if (value === '') return { kind: 'mistyped', message: `Enter your ${label}.` };
  if (typeof value === 'string') return { kind: 'mistyped', message: `That ${label} is too long.` };
  return {
    kind: 'malformed',
    message: `The field "${field}" must be text of 1 to ${MAX_CREDENTIAL_BYTES} bytes.`,
  };
}
