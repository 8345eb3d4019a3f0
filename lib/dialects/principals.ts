import type { DirectorySettings } from '../config/directory-settings';
import { nameAttributesOf } from '../config/user-filter';
import { dnsNameOf } from '../ldap/syntax/dn';
import { escapeFilter } from '../ldap/syntax/filter';
import { type Entry, textsOf } from '../ldap/messages/results';
import type { Dialect } from './dialect';

/** A user's Kerberos name, `name@realm`. */
export interface Principal {
  name: string;
  realm: string;
}

/** How to find a principal's account. The user filter will not do: it may match somebody's mail address. */
export interface PrincipalSearch {
  /** Finds the account, and any other that the KDC could have meant. */
  filter: string;
  /** The attributes that `isOwner` reads. */
  attributes: string[];
  /** A server matches more loosely than a KDC does, so the values that it found are compared again. */
  isOwner(entry: Entry): boolean;
}

/** Where FreeIPA and MIT Kerberos, and Heimdal, list an account's principals. */
const PRINCIPAL_ATTRIBUTES = ['krbPrincipalName', 'krb5PrincipalName'];
const HOLDS_ADDRESSES = /mail|principal|address/i;

export const formatPrincipal = ({ name, realm }: Principal): string => `${name}@${realm}`;

/** Compares in both cases: lower case alone takes the Kelvin sign for a K, and upper case a dotless i for an i. */
export function equalsIgnoringCase(one: string, other: string): boolean {
  return one.toLowerCase() === other.toLowerCase() && one.toUpperCase() === other.toUpperCase();
}

export function principalSearch(
  principal: Principal,
  settings: DirectorySettings,
  dialect: Dialect,
): PrincipalSearch {
  const isActiveDirectory = settings.activeDirectory !== undefined || dialect.name === 'active-directory';
  return isActiveDirectory ? byAccountName(principal) : byLoginName(principal, loginNameAttribute(settings));
}

/** A controller also issues `kim@CORP.EXAMPLE` to whoever has that as their userPrincipalName. */
function byAccountName(principal: Principal): PrincipalSearch {
  const { name, realm } = principal;
  return {
    filter: anyOf(is('sAMAccountName', name), is('userPrincipalName', formatPrincipal(principal))),
    attributes: ['sAMAccountName'],
    isOwner: (entry) =>
      equalsIgnoringCase(dnsNameOf(entry.dn), realm) &&
      textsOf(entry, 'sAMAccountName').some((value) => equalsIgnoringCase(value, name)),
  };
}

/** To other KDCs, `Kim` and `kim` are two people. An entry that lists its principals has no others. */
function byLoginName(principal: Principal, attribute: string): PrincipalSearch {
  const whole = formatPrincipal(principal);
  return {
    filter: anyOf(is(attribute, principal.name), ...PRINCIPAL_ATTRIBUTES.map((type) => is(type, whole))),
    attributes: [attribute, ...PRINCIPAL_ATTRIBUTES],
    isOwner(entry) {
      const listed = PRINCIPAL_ATTRIBUTES.flatMap((type) => textsOf(entry, type));
      return listed.length > 0 ? listed.includes(whole) : textsOf(entry, attribute).includes(principal.name);
    },
  };
}

/** The attribute that holds a principal's name: `uid`, unless logins use only another that is no address. */
function loginNameAttribute({ users }: DirectorySettings): string {
  const all = [users.loginAttribute, ...nameAttributesOf(users.nameFilter)];
  if (all.some((type) => type.toLowerCase() === 'uid')) return 'uid';
  return all.find((type) => !HOLDS_ADDRESSES.test(type)) ?? 'uid';
}

const is = (attribute: string, value: string): string => `(${attribute}=${escapeFilter(value)})`;
const anyOf = (...filters: string[]): string => `(|${filters.join('')})`;
