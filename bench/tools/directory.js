'use strict';

const samples = require('../../scripts/servers/sample-directory');

const MEMBERS = samples.groupDN('members');
/** In the directory, and in no group. */
const OUTSIDER = 'outsider';

const userName = (index) => `user${index}`;
const userNames = (from, to) => Array.from({ length: to - from }, (_, index) => userName(from + index));

/** A slapd with `size` users, of whom the first `members` are in the group MEMBERS. */
function startDirectory({ size = 10_000, members = 500, groups, ...options } = {}) {
  return samples.startDirectory({
    entries: [
      ...samples.skeleton(),
      ...[OUTSIDER, ...userNames(0, size)].map((name) => samples.person(name)),
      ...(groups ?? [samples.group('members', userNames(0, members))]),
    ],
    globalConfig: ['sortvals member'],
    ...options,
  });
}

/** A second directory for `ldapDomains`, in which no name is found. */
async function startOtherDomain() {
  const suffix = 'dc=partner,dc=example';
  const entries = [{ dn: suffix, objectClass: ['dcObject', 'organization'], dc: 'partner', o: 'Partner' }];
  const { url, root, stop } = await samples.startDirectory({ suffix, entries });
  return { options: { url: `${url}/${suffix}?uid`, bindDN: root.dn, bindPassword: root.password }, stop };
}

module.exports = { MEMBERS, OUTSIDER, startDirectory, startOtherDomain, userName, userNames };
