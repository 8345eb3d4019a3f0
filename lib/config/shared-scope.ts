import type { Address } from '../ldap/syntax/url';
import { type ConnectionSettings, trustKey } from './connection-settings';
import type { DirectorySettings } from './directory-settings';

/**
 * A key that is equal in all processes whose answers are interchangeable: the same servers, search, identity, TLS
 * and referral settings. It is part of the name of every shared record, so changing its form turns stored records
 * into misses.
 */
export function sharedScope(
  settings: DirectorySettings,
  addresses: Address[],
  connection: ConnectionSettings,
): string {
  const { users, groups, activeDirectory, bindAsUser, dialect, idAttribute } = settings;
  return JSON.stringify([
    addresses.map(({ host, port, mode, srv }) => `${mode} ${host} ${port}${srv ? ' srv' : ''}`).sort(),
    trustKey(connection),
    [settings.service?.dn, bindAsUser?.toString(), settings.searchAsUser, settings.compareAsUser],
    [
      users.bases,
      users.scope,
      users.loginAttribute,
      users.nameFilter,
      users.restrictions,
      settings.derefAliases,
    ],
    [users.urlAttributes, settings.attributes, settings.binaryAttributes, settings.watch !== undefined],
    [groups.attributes, groups.attributeIsDN, groups.subGroupAttributes, groups.subGroupClasses],
    [groups.maxDepth, groups.baseDN],
    activeDirectory && [activeDirectory.domain, activeDirectory.upnSuffixes],
    ...(dialect === 'auto' && !idAttribute ? [] : [dialect, idAttribute]),
  ]);
}
