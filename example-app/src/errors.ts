import { STATUS_CODES } from 'node:http';
import { LdapError } from 'passport-ldap-pooled';

export interface Problem {
  status: number;
  title: string;
  message: string;
}

const MESSAGES: Record<number, string> = {
  403: 'Your account may not open this page.',
  404: 'There is no such page.',
  429: 'There were too many failed logins. Try again in 15 minutes.',
  500: 'Something went wrong. The server log says what.',
  503: 'The directory is not answering. Try again in a moment.',
};

/** `advice` is shown in place of the status's usual message. */
export function httpError(status: number, advice?: string): Error {
  return Object.assign(new Error(STATUS_CODES[status]), { status, advice });
}

/** What to tell the client. A fault's own message names servers and settings, so it goes to the log alone. */
export function describeError(error: unknown): Problem {
  const { status = 500, advice } = error as { status?: number; advice?: string };
  if (status >= 500) console.error(error instanceof LdapError ? `${error.code}: ${error.message}` : error);
  const title = STATUS_CODES[status] ?? 'Error';
  return { status, title, message: advice ?? MESSAGES[status] ?? title };
}
