import {
  BerWriter,
  BindRequest,
  CompareRequest,
  type Control,
  ExtendedRequest,
  PagedResultsControl,
  ProtocolOperation,
  UnbindRequest,
} from 'ldapts';
import { EncodedControl, PASSWORD_POLICY_REQUEST, type RequestControl } from './controls';
import { envelope } from './envelope';
import { ANY_ENTRY, type Filter } from '../syntax/filter';
import { SEQUENCE } from './replies';
import type { Scope } from '../syntax/url';

export type DerefAliases = 'always' | 'never' | 'search' | 'find';

export interface Search {
  base: string;
  scope: Scope;
  filter: Filter;
  attributes: string[];
  derefAliases: DerefAliases;
  /** Stop with result 4 after this many entries. */
  sizeLimit?: number;
  page?: { size: number; cookie?: Buffer };
  controls?: RequestControl[];
}

export interface Comparison {
  dn: string;
  attribute: string;
  value: string;
}

/** An LDAP request, and the tag of the result that ends it. */
export interface Request {
  encode(messageId: number): Buffer;
  resultTag: number;
  /** Whether the request changes nothing, and means the same on any connection with the same identity. */
  isRepeatable?: boolean;
}

/** The attribute list that asks for no attributes (RFC 4511, section 4.5.1.8). */
export const NO_ATTRIBUTES = ['1.1'];

const POLICY_CONTROLS = [PASSWORD_POLICY_REQUEST];

export function bindRequest(dn: string, password: string, asksPolicy = true): Request {
  // Some servers answer an empty password with "success" (RFC 4513, section 5.1.2).
  if (!password) throw new TypeError('A bind needs a password');
  const controls = asksPolicy ? POLICY_CONTROLS : undefined;
  return {
    encode: (messageId) => envelope(new BindRequest({ messageId, dn, password, controls })),
    resultTag: ProtocolOperation.LDAP_RES_BIND,
  };
}

/** Makes a connection anonymous again. */
export const ANONYMOUS_BIND: Request = {
  encode: (messageId) => envelope(new BindRequest({ messageId, dn: '', password: '' })),
  resultTag: ProtocolOperation.LDAP_RES_BIND,
};

const SCOPES: Scope[] = ['base', 'one', 'sub'];
const DEREFS: DerefAliases[] = ['never', 'search', 'find', 'always'];

/** Every login asks for the same attributes, so each list is encoded once. A list must not change afterwards. */
const encodedLists = new WeakMap<string[], Buffer>();

function encodeList(attributes: string[]): Buffer {
  const known = encodedLists.get(attributes);
  if (known) return known;
  const writer = new BerWriter();
  writer.writeStringArray(attributes);
  encodedLists.set(attributes, writer.buffer);
  return writer.buffer;
}

export function searchRequest(search: Search): Request {
  const { base, scope, filter, attributes, derefAliases, sizeLimit = 0, page } = search;
  let controls: Control[] | undefined = search.controls?.map((control) => new EncodedControl(control));
  if (page) controls = [...(controls ?? []), new PagedResultsControl({ value: page })];
  const writeMessage = (writer: BerWriter): void => {
    writer.writeString(base);
    writer.writeEnumeration(SCOPES.indexOf(scope));
    writer.writeEnumeration(DEREFS.indexOf(derefAliases));
    writer.writeInt(sizeLimit);
    writer.writeInt(0); // timeLimit: timeoutMs is the limit
    writer.writeBoolean(false); // typesOnly
    filter.write(writer);
    writer.writeBuffer(encodeList(attributes), SEQUENCE);
  };
  const protocolOperation = ProtocolOperation.LDAP_REQ_SEARCH;
  return {
    encode: (messageId) => envelope({ protocolOperation, messageId, controls, writeMessage }),
    resultTag: ProtocolOperation.LDAP_RES_SEARCH,
    isRepeatable: !page,
  };
}

export function compareRequest({ dn, attribute, value }: Comparison): Request {
  return {
    encode: (messageId) => envelope(new CompareRequest({ messageId, dn, attribute, value })),
    resultTag: ProtocolOperation.LDAP_RES_COMPARE,
    isRepeatable: true,
  };
}

function extendedRequest(oid: string): Request {
  return {
    encode: (messageId) => new ExtendedRequest({ messageId, oid }).write(),
    resultTag: ProtocolOperation.LDAP_RES_EXTENSION,
  };
}

export const START_TLS = extendedRequest('1.3.6.1.4.1.1466.20037');
export const WHO_AM_I = extendedRequest('1.3.6.1.4.1.4203.1.11.3');

/** A probe for servers that know only bind and search. It tests one connection, so it is not repeatable on another. */
export const READ_ROOT: Request = {
  ...searchRequest({
    base: '',
    scope: 'base',
    filter: ANY_ENTRY,
    attributes: NO_ATTRIBUTES,
    derefAliases: 'never',
  }),
  isRepeatable: false,
};

export const isBind = ({ resultTag }: Request): boolean => resultTag === ProtocolOperation.LDAP_RES_BIND;

export function encodeUnbind(messageId: number): Buffer {
  return new UnbindRequest({ messageId }).write();
}
