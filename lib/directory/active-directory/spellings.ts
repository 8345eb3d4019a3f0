import type { ActiveDirectorySettings } from '../../config/directory-settings';
import { fillUserFilter, withAnyName } from '../../config/user-filter';
import { LdapError } from '../../errors';
import { domainOf, foldText, parseDN } from '../../ldap/dn';
import { equals, escapeFilter } from '../../ldap/filter';
import { textsOf } from '../../ldap/results';
import type { BoundClient } from '../../pool/bound-client';
import { assertSearched, readEntry } from '../answers';
import type { View } from '../view';

interface Spelling {
  account: string;
  /** The `CORP` of `CORP\kim`. */
  prefix?: string;
  /** The `corp.example` of `kim@corp.example`. */
  suffix?: string;
}

export function readSpelling(typed: string): Spelling {
  const name = typed.trim();
  const [backslash, at] = [name.indexOf('\\'), name.lastIndexOf('@')];
  if (backslash >= 0) return { prefix: name.slice(0, backslash), account: name.slice(backslash + 1) };
  return at >= 0 ? { account: name.slice(0, at), suffix: name.slice(at + 1) } : { account: name };
}

/** One thing that a name can mean. */
export interface Meaning {
  filter: string;
  /** The domain that the name was qualified with. A forest can have the same account name in each. */
  domainDN?: string;
}

/** What `kim`, `CORP\kim` or `kim@corp.example` can mean, best first. A name from another domain means nothing. */
export async function meaningsInDomain(
  view: View,
  client: BoundClient,
  { domain, upnSuffixes = [] }: ActiveDirectorySettings,
  typed: string,
): Promise<Meaning[]> {
  const { nameFilter, bases } = view.settings.users;
  const domainDN = domainOf(bases[0] ?? '') ?? '';
  const dnsName = (parseDN(domainDN) ?? []).map(([component]) => component?.value).join('.');
  const { account, prefix, suffix } = readSpelling(typed);
  if (account === '') return [];
  const filter = fillUserFilter(nameFilter, account);

  if (prefix !== undefined) {
    const isOurs =
      isAmong(prefix, [dnsName]) ||
      isAmong(prefix, domain ? [domain] : await netbiosNames(view, client, domainDN));
    return isOurs ? [{ filter, domainDN }] : [];
  }
  if (suffix === undefined) return [{ filter }];

  // As in Windows, whoever holds the name as their userPrincipalName comes before the account `kim`.
  const name = `${account}@${suffix}`;
  const byPrincipal = `(&(userPrincipalName=${escapeFilter(name)})${withAnyName(nameFilter)})`;
  const explicit = { filter: `(|${byPrincipal}${fillUserFilter(nameFilter, name)})` };
  return isAmong(suffix, [dnsName, ...upnSuffixes]) ? [explicit, { filter, domainDN }] : [explicit];
}

function isAmong(name: string, known: string[]): boolean {
  return name !== '' && known.some((candidate) => foldText(candidate) === foldText(name));
}

const namesByView = new WeakMap<View, string[]>();

/** A domain's NetBIOS name cannot be derived from its DN, and does not change, so it is asked for once. */
async function netbiosNames(view: View, client: BoundClient, domainDN: string): Promise<string[]> {
  const known = namesByView.get(view);
  if (known) return known;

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
  namesByView.set(view, names);
  return names;
}
