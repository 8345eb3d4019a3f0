import type { DirectorySettings } from '../config/directory-settings';
import { readIfAllowed } from '../pool/operations/answers';
import type { BoundClient } from '../pool/operations/bound-client';
import { ds389 } from './389';
import { activeDirectory } from './active-directory';
import { DomainSpellings } from './active-directory/spellings';
import type { Dialect, Spellings } from './dialect';
import { generic } from './generic';
import { openldap } from './openldap';

/** Detection tries the dialects in this order. A new kind of server is one more folder, and one more item here. */
export const DIALECTS = [ds389, activeDirectory, openldap, generic];

const ROOT_ATTRIBUTES = [
  'objectClass',
  'vendorName',
  'vendorVersion',
  'supportedControl',
  'supportedCapabilities',
];

/** The dialect that the settings name; `undefined` if it is to be detected. */
export function givenDialect({ dialect, activeDirectory: domain }: DirectorySettings): Dialect | undefined {
  const named = DIALECTS.find(({ name }) => name === dialect);
  const { nesting, trusts } = activeDirectory;
  return domain ? { ...(named ?? activeDirectory), nesting, trusts } : named;
}

/** Detects the dialect from the root DSE. A hidden root DSE means `generic`. Rejects if the server does not answer. */
export async function detectDialect(client: BoundClient): Promise<Dialect> {
  const rootDSE = await readIfAllowed(client, '', { attributes: ROOT_ATTRIBUTES });
  if (!rootDSE) return generic;
  return DIALECTS.map((dialect) => dialect.recognize(rootDSE)).find(Boolean) ?? generic;
}

export function spellingsFor({ activeDirectory: domain, users }: DirectorySettings): Spellings | undefined {
  return domain && new DomainSpellings(users, domain);
}
