import type { IncomingMessage } from 'node:http';
import { isRecord, isText } from '../config/checks';
import { LdapError, messageOf, printable } from '../common/errors';
import { hiddenField } from '../common/hidden-field';

/** What `accept` returns for a valid token. */
export interface Accepted {
  /** The client's name in Kerberos's own form, such as `kim@CORP.EXAMPLE`. */
  principal: string;
  /** The token that proves the server to the client, in base64. */
  reply?: string | null | undefined;
}

type Verdict = Accepted | false | null | undefined;

/**
 * Checks a client's token, given in base64. It returns nothing for an invalid or replayed token, and throws if it
 * cannot check.
 */
export type Accept = (token: string) => Verdict | Promise<Verdict>;

/** Makes the error for a refused ticket. Its message is for operators, not for the user. */
export const ticketRefusal = (reason: string): LdapError =>
  new LdapError('INVALID_CREDENTIALS', printable(reason));

export const ticketFault = (problem: string): LdapError =>
  new LdapError('DIRECTORY_ERROR', printable(problem));

const NEGOTIATE = /^negotiate(?: +|$)/i;
const BASE64 = /^[a-z\d+/]+={0,2}$/i;
/** Every NTLM message starts with this, even inside SPNEGO. */
const NTLM_SIGNATURE = 'NTLMSSP\0';

/** Kerberos would refuse a second check of a token as a replay, so the first outcome is kept with the request. */
const acceptances = hiddenField<IncomingMessage, { by: unknown; outcome: Promise<Accepted> }>();

/** What follows `Authorization: Negotiate`, or `undefined` without such a header. */
export function readToken(req: IncomingMessage): string | undefined {
  const { authorization = '' } = req.headers;
  return NEGOTIATE.test(authorization) ? authorization.replace(NEGOTIATE, '') : undefined;
}

/** Checks a request's token at most once. Rejects with an LdapError, which never holds the token. */
export function acceptOnce(req: IncomingMessage, token: string, accept: Accept): Promise<Accepted> {
  const earlier = acceptances.get(req);
  if (earlier?.by === accept) return earlier.outcome;
  const outcome = acceptToken(token, accept);
  acceptances.set(req, { by: accept, outcome });
  return outcome;
}

async function acceptToken(token: string, accept: Accept): Promise<Accepted> {
  if (!isBase64(token)) throw ticketRefusal('The Negotiate header holds no token in base64.');
  if (Buffer.from(token, 'base64').includes(NTLM_SIGNATURE)) {
    throw ticketRefusal(
      'The client sent NTLM, since it got no Kerberos ticket. It is outside the domain, or the host name has no SPN.',
    );
  }

  let verdict: unknown;
  try {
    verdict = await accept(token);
  } catch (error) {
    if (error instanceof LdapError) throw error;
    // The error is not kept as the cause, since any of its fields may quote the token.
    throw ticketFault(`accept failed: ${messageOf(error).replaceAll(token, '…')}`);
  }
  if (!verdict) throw ticketRefusal('accept did not take the token.');
  if (!isAccepted(verdict))
    throw ticketFault('accept must return { principal, reply }, with any reply in base64, or nothing.');
  return verdict;
}

function isBase64(value: unknown): boolean {
  return isText(value) && value.length % 4 === 0 && BASE64.test(value);
}

function isAccepted(value: unknown): value is Accepted {
  return isRecord(value) && typeof value.principal === 'string' && (!value.reply || isBase64(value.reply));
}
