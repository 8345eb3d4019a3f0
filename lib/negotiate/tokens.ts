import type { IncomingMessage } from 'node:http';
import { isRecord, isText } from '../config/checks';
import { LdapError, messageOf, printable } from '../common/errors';
import { hiddenField } from '../common/hidden-field';

/** What a valid token proves. */
export interface Accepted {
  /** The client's name in Kerberos's own form, such as `kim@CORP.EXAMPLE`. */
  principal: string;
  /** The token that proves the server to the client, in base64. */
  reply?: string | null | undefined;
}

type Verdict = Accepted | false | null | undefined;

/** Checks a client's token, given in base64. It returns nothing for one that is not valid, and throws for a fault. */
export type Accept = (token: string) => Verdict | Promise<Verdict>;

/** Why a ticket lets nobody in. The message is for operators. */
export const ticketRefusal = (reason: string): LdapError =>
  new LdapError('INVALID_CREDENTIALS', printable(reason));

export const ticketFault = (problem: string): LdapError =>
  new LdapError('DIRECTORY_ERROR', printable(problem));

const NEGOTIATE = /^negotiate(?: +|$)/i;
const BASE64 = /^[a-z\d+/]+={0,2}$/i;
/** Starts every NTLM message, also one that is wrapped in SPNEGO. */
const NTLM_SIGNATURE = 'NTLMSSP\0';

/** A second acceptance of a token would be taken for a replay, so the first is kept with its request. */
const acceptances = hiddenField<IncomingMessage, { by: unknown; outcome: Promise<Accepted> }>();

/** What follows `Authorization: Negotiate`, or `undefined` without such a header. */
export function readToken(req: IncomingMessage): string | undefined {
  const { authorization = '' } = req.headers;
  return NEGOTIATE.test(authorization) ? authorization.replace(NEGOTIATE, '') : undefined;
}

/** Rejects with an LdapError, which never holds the token. */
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
    // Not kept as the cause, since any of its fields may quote the token.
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
