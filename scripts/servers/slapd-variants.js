'use strict';

// The sample directory on slapd, with the overlays and limits that are met in the field.

const { SUFFIX, optionsFor, sampleEntries, startDirectory } = require('./sample-directory');
const { startSlapd } = require('./slapd');

const POLICY_DN = `cn=policy,${SUFFIX}`;

/** Each gives options of `startSlapd`. */
const FEATURES = {
  memberof: { overlays: { memberof: ['memberof-refint true'] } },
  dynlist: {
    schemas: ['dyngroup'],
    overlays: { dynlist: ['dynlist-attrset groupOfURLs memberURL member+memberOf@groupOfNames*'] },
  },
  syncprov: { overlays: { syncprov: ['syncprov-sessionlog 1000'] } },
  ppolicy: {
    overlays: { ppolicy: [`ppolicy_default "${POLICY_DN}"`, 'ppolicy_use_lockout'] },
    access: ['access to attrs=userPassword by self =xw by * auth', 'access to * by users read by * auth'],
  },
  noCompare: { databaseConfig: ['restrict compare'] },
};

const policyEntry = (policy) => ({
  dn: POLICY_DN,
  objectClass: ['applicationProcess', 'pwdPolicy'],
  cn: 'policy',
  pwdAttribute: 'userPassword',
  ...policy,
});

/** Joins lists, and objects one level deep. */
function mergeOptions(optionSets) {
  const merged = {};
  for (const [name, value] of optionSets.flatMap(Object.entries)) {
    if (Array.isArray(value)) merged[name] = [...(merged[name] ?? []), ...value];
    else merged[name] = name === 'overlays' ? { ...merged[name], ...value } : value;
  }
  return merged;
}

/**
 * `startDirectory` with the named keys of FEATURES. `policy` holds the attributes of ppolicy's default policy.
 * The entries are added over LDAP, so that the overlays see them.
 */
async function startOpenLdap(features = [], options = {}) {
  const { entries = sampleEntries(), extraEntries = [], policy, ...others } = options;
  const unknown = features.find((name) => !Object.hasOwn(FEATURES, name));
  if (unknown) throw new Error(`Unknown feature "${unknown}". Choose from: ${Object.keys(FEATURES)}.`);

  const [top, ...rest] = [...entries, ...extraEntries];
  const server = await startDirectory({
    ...mergeOptions([others, ...features.map((name) => FEATURES[name])]),
    entries: features.includes('ppolicy') ? [top, policyEntry(policy)] : [top],
  });
  await server.admin.add(...rest);
  return server;
}

/** A back-ldap proxy in front of `backend`. Its `admin` is the backend's, and `stop` ends both. */
async function startProxy(backend, { tls } = {}) {
  const proxy = await startSlapd({
    suffix: SUFFIX,
    proxyFor: backend.url,
    modules: ['memberof', 'ppolicy'], // It relays only the attributes and controls that it knows.
    tls,
  });
  return {
    ...proxy,
    backend,
    admin: backend.admin,
    strategyOptions: (extra) => ({ ...optionsFor(proxy.url), ...extra }),
    stop: () => proxy.stop().then(backend.stop),
  };
}

module.exports = { FEATURES, POLICY_DN, mergeOptions, policyEntry, startOpenLdap, startProxy };
