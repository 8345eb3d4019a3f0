import type { ActiveDirectorySettings } from '../../config/directory-settings';
import { fillUserFilter, withAnyName } from '../../config/user-filter';
import type { UserSearch } from '../../config/user-search';
import { LdapError } from '../../common/errors';
import { dnsNameOf, domainOf, foldText } from '../../ldap/syntax/dn';
import { equals, escapeFilter } from '../../ldap/syntax/filter';
import { textsOf } from '../../ldap/messages/results';
import { assertSearched, readEntry } from '../../pool/operations/answers';
import type { BoundClient } from '../../pool/operations/bound-client';
import type { Meaning, Spellings } from '../dialect';

interface Spelling {
  account: string;
  /** The `CORP` of `CORP\kim`. */
  prefix?: string;
  /** The `corp.example` of `kim@corp.example`. */
  suffix?: string;
}

export function readSpelling(typed: string): Spelling {
  const name = typed.trim();
  const backslash = name.indexOf('\\');
  const at = name.lastIndexOf('@');
  if (backslash >= 0) return { prefix: name.slice(0, backslash), account: name.slice(backslash + 1) };
  return at >= 0 ? { account: name.slice(0, at), suffix: name.slice(at + 1) } : { account: name };
}

/** Accepts `kim`, `CORP\kim` and `kim@corp.example`. A name from another domain finds nobody. */
export class DomainSpellings implements Spellings {
  readonly attributes = ['userPrincipalName'];
  readonly #users: UserSearch;
  readonly #settings: ActiveDirectorySettings;
  #netbiosNames: string[] | undefined;

  constructor(users: UserSearch, settings: ActiveDirectorySettings) {
    this.#users = users;
    this.#settings = settings;
  }

  accountOf(typed: string): string {
    return readSpelling(typed).account;
  }

  async meanings(client: BoundClient, typed: string): Promise<Meaning[]> {
    const { nameFilter, bases } = this.#users;
    const { domain, upnSuffixes = [] } = this.#settings;
    const domainDN = domainOf(bases[0] ?? '') ?? '';
    const dnsName = dnsNameOf(domainDN);
    const { account, prefix, suffix } = readSpelling(typed);
    if (account === '') return [];
    const filter = fillUserFilter(nameFilter, account);

    if (prefix !== undefined) {
      if (isAmong(prefix, [dnsName])) return [{ filter, domainDN }];
      this.#netbiosNames ??= domain ? [domain] : await netbiosNames(client, domainDN);
      return isAmong(prefix, this.#netbiosNames) ? [{ filter, domainDN }] : [];
    }
    if (suffix === undefined) return [{ filter }];

    // As in Windows, whoever holds the name as their userPrincipalName comes before the account `kim`.
    const name = `${account}@${suffix}`;
    const byPrincipal = `(&(userPrincipalName=${escapeFilter(name)})${withAnyName(nameFilter)})`;
    const explicit = { filter: `(|${byPrincipal}${fillUserFilter(nameFilter, name)})` };
    return isAmong(suffix, [dnsName, ...upnSuffixes]) ? [explicit, { filter, domainDN }] : [explicit];
  }
}

function isAmong(name: string, known: string[]): boolean {
  return name !== '' && known.some((candidate) => foldText(candidate) === foldText(name));
}

/** A domain's NetBIOS name cannot be derived from its DN, and does not change, so it is asked for once. */
export async function netbiosNames(client: BoundClient, domainDN: string): Promise<string[]> {
  const root = await readEntry(client, '', { attributes: ['configurationNamingContext'] });
  const base = `CN=Partitions,${(root && textsOf(root, 'configurationNamingContext')[0]) ?? domainDN}`;
  const filter = equals('nCName', domainDN);
  const found = await client.search({
    base,
    scope: 'one',
    filter,
    attributes: ['nETBIOSName'],
    derefAliases: 'never',
  });
  assertSearched(found.result, base, 'that this is Active Directory, or set activeDirectory.domain');

  const names = found.entries.flatMap((entry) => textsOf(entry, 'nETBIOSName'));
  if (names.length === 0) {
    throw new LdapError(
      'DIRECTORY_ERROR',
      `Found no NetBIOS name for "${domainDN}". Set activeDirectory.domain.`,
    );
  }
  return names;
}
