import { trustKey } from '../config/connection-settings';
import type { DirectorySettings } from '../config/directory-settings';
import type { ServerSet } from '../pool/server-set';

/**
 * Equal in all processes whose answers are interchangeable: the same servers, search, identity, TLS and referral
 * settings. It is part of the name of every shared record, so changing it turns stored records into misses.
 */
export function sharedScope(settings: DirectorySettings, serverSet: ServerSet): string {
  const { users, groups, activeDirectory, bindAsUser } = settings;
  return JSON.stringify([
    serverSet.addresses.map(({ host, port, mode }) => `${mode} ${host} ${port}`).sort(),
    trustKey(serverSet.settings),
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
  ]);
}
