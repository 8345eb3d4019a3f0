import { type Entry, textsOf } from '../ldap/messages/results';

// Where the various servers keep their users, and what they call them. Only advice uses this, never a verdict.

/** The attributes that hold a login name, likeliest first. */
export const LOGIN_ATTRIBUTES = [
  'sAMAccountName',
  'uid',
  'userPrincipalName',
  'mail',
  'cn',
  'employeeNumber',
];

export const PERSON_CLASSES = ['person', 'inetOrgPerson', 'user'];
/** Entries that can log in without being a person, or that mirror one, as FreeIPA's `cn=compat` does. */
export const ACCOUNT_CLASSES = ['posixAccount', 'account'];

/** Lasting identities that `profile.id` uses only if `idAttribute` names one. */
export const ID_ATTRIBUTES = ['ipaUniqueID', 'nsUniqueId', 'GUID', 'dominoUNID'];

export const ROOT_ATTRIBUTES = ['namingContexts', 'defaultNamingContext', 'vendorName', 'vendorVersion'];

/** The naming contexts that hold a server's configuration, schema and logs. */
const OWN_TREE =
  /^(?:(?:ou|cn)=(?:config|schema|system|monitor|changelog|accesslog)|o=(?:ipaca|netscaperoot))$|^cn=(?:configuration|schema),|^dc=(?:domain|forest)dnszones,/i;

/** The naming contexts that may hold users, likeliest first. */
export function userTreesOf(rootDSE: Entry): string[] {
  const all = new Set([...textsOf(rootDSE, 'defaultNamingContext'), ...textsOf(rootDSE, 'namingContexts')]);
  return [...all].filter((dn) => !OWN_TREE.test(dn));
}

/** Active Directory's `anr` stands for several attributes in a filter, and no entry has it. */
export const isFilterOnly = (attribute: string): boolean => attribute.toLowerCase() === 'anr';
