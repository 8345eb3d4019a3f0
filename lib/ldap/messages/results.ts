import { LdapError, printable } from '../../common/errors';

/** The LDAP result codes (RFC 4511, appendix A) that change what we do, or that deserve a name in a message. */
export const ResultCode = {
  success: 0,
  operationsError: 1,
  protocolError: 2,
  timeLimitExceeded: 3,
  sizeLimitExceeded: 4,
  compareFalse: 5,
  compareTrue: 6,
  strongerAuthRequired: 8,
  referral: 10,
  adminLimitExceeded: 11,
  confidentialityRequired: 13,
  noSuchAttribute: 16,
  undefinedAttributeType: 17,
  inappropriateMatching: 18,
  constraintViolation: 19,
  invalidAttributeSyntax: 21,
  noSuchObject: 32,
  invalidDNSyntax: 34,
  inappropriateAuthentication: 48,
  invalidCredentials: 49,
  insufficientAccessRights: 50,
  busy: 51,
  unavailable: 52,
  unwillingToPerform: 53,
  other: 80,
} as const;

export interface Result {
  code: number;
  diagnostic: string;
  /** With result 10: where to ask instead. */
  referrals: string[];
  /** Response control values by OID. */
  controls: Map<string, Buffer> | undefined;
}

export interface Entry {
  dn: string;
  /** Raw values, by attribute description in the server's letter case. */
  attributes: Map<string, Buffer[]>;
  /** Control values by OID, if the entry's message has any. */
  controls?: Map<string, Buffer>;
}

export interface SearchResult extends Result {
  entries: Entry[];
  /** Parts of the tree held elsewhere, each as a list of equivalent URLs. */
  references: string[][];
}

/** Results 51 and 52: the server did nothing, and may do better in a moment. */
export function isBusy({ code }: Result): boolean {
  return code === ResultCode.busy || code === ResultCode.unavailable;
}

export function demandsTls({ code }: Result): boolean {
  return code === ResultCode.confidentialityRequired || code === ResultCode.strongerAuthRequired;
}

const ABSENT: readonly never[] = [];

export function valuesOf(entry: Entry, attribute: string): readonly Buffer[] {
  const exact = entry.attributes.get(attribute);
  if (exact) return exact;
  // Most attributes that are asked for are absent, and comparing lengths first rules them out cheaply.
  for (const name of entry.attributes.keys())
    if (name.length === attribute.length && name.toLowerCase() === attribute.toLowerCase())
      return entry.attributes.get(name) ?? ABSENT;
  return ABSENT;
}

export function textsOf(entry: Entry, attribute: string): readonly string[] {
  const values = valuesOf(entry, attribute);
  return values.length > 0 ? values.map((value) => value.toString()) : ABSENT;
}

export function describeResult({ code, diagnostic }: Result): string {
  const name = Object.entries(ResultCode).find(([, value]) => value === code)?.[0];
  const oneLine = diagnostic.replace(/[\s\0]/g, ' ');
  const detail = printable(oneLine.slice(0, 500).trim());
  return `result ${code}${name ? ` (${name})` : ''}${detail ? `: ${detail}` : ''}`;
}

/** A server's answer as the `cause` of an LdapError. */
export function resultError(result: Result): Error & { resultCode: number } {
  return Object.assign(new Error(describeResult(result)), { resultCode: result.code });
}

/** The result code of the answer that caused an LdapError, if the server gave one. */
export function resultCodeOf(error: unknown): number | undefined {
  if (!(error instanceof LdapError)) return undefined;
  return (error.cause as { resultCode?: number } | undefined)?.resultCode;
}
