import { isUtf8 } from 'node:buffer';
import { type Entry, type Result, ResultCode, valuesOf } from '../ldap/messages/results';

/** An attribute's value: text, or a Buffer for binary attributes and for bytes that are not UTF-8. */
export type AttributeValue = string | Buffer;

const lowerCaseSet = (names: string): Set<string> => new Set(names.toLowerCase().trim().split(/\s+/));

const BINARY = lowerCaseSet(`
  audio jpegPhoto photo thumbnailPhoto thumbnailLogo userCertificate userSMIMECertificate userCert cACertificate
  crossCertificatePair certificateRevocationList authorityRevocationList deltaRevocationList javaSerializedData
  objectGUID objectSid sIDHistory tokenGroups tokenGroupsGlobalAndUniversal logonHours nTSecurityDescriptor GUID
  mS-DS-ConsistencyGuid mS-DS-CreatorSID msDS-GenerationId msExchMailboxGuid msExchArchiveGUID
  msExchMasterAccountSid msExchMailboxSecurityDescriptor`);

const SECRET = lowerCaseSet(`
  supplementalCredentials krbPrincipalKey krbExtraData krb5Key ipaNTHash userPKCS12 oathSecret msPKIAccountCredentials`);
const PASSWORD_LIKE = /(?:password|passwd|pwd)(?:history)?$/;

/** What bytes that are not UTF-8 decode to. */
const REPLACEMENT = '\ufffd';

const typeOf = (description: string): string => description.toLowerCase().replace(/;.*/s, '');

export function isPasswordAttribute(description: string): boolean {
  const type = typeOf(description);
  return PASSWORD_LIKE.test(type) || SECRET.has(type);
}

/** The key in a profile: lower case, and without options that only describe the transfer. */
export function profileKey(description: string): string {
  return description.toLowerCase().replace(/;(?:binary|range=[^;]*)(?=;|$)/g, '');
}

export function isBinaryAttribute(description: string, alsoBinary: Set<string>): boolean {
  const type = typeOf(description);
  return BINARY.has(type) || alsoBinary.has(type) || /;binary(?:;|$)/i.test(description);
}

export function decodeValues(values: Buffer[], isBinary: boolean): AttributeValue[] {
  return values.map((value) => {
    if (isBinary) return ownCopy(value);
    const text = value.toString();
    return text.includes(REPLACEMENT) && !isUtf8(value) ? ownCopy(value) : text;
  });
}

/** A slice would keep the whole network buffer alive for as long as it is cached. */
function ownCopy(bytes: Buffer): Buffer {
  const copy = Buffer.alloc(bytes.length);
  bytes.copy(copy);
  return copy;
}

/** Whether a filter or a list of attributes names one that the server derives from groups or roles. */
export function mentionsMemberships(text: string): boolean {
  return /memberOf|nsRole|tokenGroup|groupMembership/i.test(text);
}

/** The wildcard that returns `memberOf`. It is an ordinary attribute in Active Directory, and operational elsewhere. */
export const membershipSelector = (entry: Entry): string =>
  valuesOf(entry, 'objectGUID').length > 0 ? '*' : '+';

/** Matches a test of a standard attribute that holds a DN. A server may clear it when the named entry is deleted. */
const LINKS =
  /(?:^|\()\s*(?:manager|managedBy|secretary|assistant|owner|seeAlso|directReports|managedObjects|[\w-]*BL)[=:;~<>]/i;
const DN_VALUE = /=[^()=]+=[^()]+,/;

/** Whether a test is of a link to or from another entry, which can change with no write to this one. */
export function mentionsLinks(test: string): boolean {
  return mentionsMemberships(test) || LINKS.test(test) || DN_VALUE.test(test);
}

/** Active Directory gives these only to a read of one entry (`fBASEONLY`), and fails a wider search that asks for them. */
export const needsOwnRead = (description: string): boolean =>
  /^(?:tokengroups|msds-tokengroupnames|msds-member(?:of)?transitive)/.test(typeOf(description));

/** Whether a search failed with ERROR_DS_NON_BASE_SEARCH. A schema can mark any attribute `fBASEONLY`. */
export const demandsOwnRead = ({ code, diagnostic }: Result): boolean =>
  code === ResultCode.operationsError && diagnostic.startsWith('00002120');
