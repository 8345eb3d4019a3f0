import { readSyncState, syncRequest } from '../../ldap/messages/change-controls';
import { textsOf } from '../../ldap/messages/results';
import { matchesByRule } from '../../ldap/syntax/filter';
import { readIfAllowed } from '../../pool/operations/answers';
import type { Changes } from '../changes';
import { genericChanges } from '../generic/changes';
import { writerOf } from '../stamp';

export const openldapChanges: Changes = {
  ...genericChanges,
  version: { attribute: 'entryCSN', advice: 'Allow that, and leave "lastmod" on.' },
  // Only servers that have a serverID can be one of several providers.
  whyMarksAreNeeded: (version) =>
    Number.parseInt(writerOf(version), 16) > 0
      ? "it shows no contextCSN, so another provider's changes could be missed. Unless the server is still loading, " +
        'add "overlay syncprov" and let bindDN read contextCSN on the suffix.'
      : undefined,
  writtenBy: (writer) => matchesByRule('entryCSN', 'CSNSIDMatch', writer),
  push: {
    advice: 'Add "overlay syncprov" to the database, and let bindDN read contextCSN.',
    reportsDeletions: true,
    // Starting from the server's present state skips the refresh, which would end at the size limit.
    async controlsFor(client, root) {
      const suffix = await readIfAllowed(client, root, { attributes: ['contextCSN'] });
      const state = suffix ? textsOf(suffix, 'contextCSN') : [];
      return state.length > 0 ? [syncRequest(`rid=000,csn=${state.join(';')}`)] : undefined;
    },
    read: readSyncState,
  },
};
