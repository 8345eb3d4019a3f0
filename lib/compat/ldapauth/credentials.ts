import type { IncomingMessage } from 'node:http';
import type { Options } from './types';

const MAX_BYTES = 1024;

export interface Credentials {
  username: string;
  password: string;
}

export const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';

/** `undefined` unless the request has both a name and a password, as non-empty strings. */
export function readCredentials(req: IncomingMessage, options: Options): Credentials | undefined {
  const [username, password] = candidates(req, options).map((values) => values.find(Boolean));
  return isText(username) && isText(password) ? { username, password } : undefined;
}

/** Whether the credentials could be valid at all, and so are worth a search. */
export function arePlausible({ username, password }: Credentials): boolean {
  return [username, password].every((text) => !text.includes('\0') && Buffer.byteLength(text) <= MAX_BYTES);
}

/** The values that could be the name, and those that could be the password, in order of preference. */
function candidates(req: IncomingMessage, options: Options): unknown[][] {
  if (typeof options.credentialsLookup === 'function') {
    const { username, name, password, pass } = options.credentialsLookup(req) ?? {};
    return [
      [username, name],
      [password, pass],
    ];
  }
  const { body, query } = req as { body?: unknown; query?: unknown };
  const fields = [options.usernameField || 'username', options.passwordField || 'password'];
  return fields.map((field) => [body, query].map((source) => readField(source, field)));
}

/** Follows `a[b][c]` as far as the first value that is not an object. */
function readField(source: unknown, field: string): unknown {
  if (typeof source !== 'object') return undefined;
  let value: unknown = source;
  for (const key of field.replaceAll(']', '').split('[')) {
    if (typeof value === 'object' && value !== null) value = (value as Record<string, unknown>)[key];
  }
  return typeof value === 'object' ? undefined : value;
}
