'use strict';

const path = require('node:path');

const SCHEMAS = ['core', 'cosine', 'inetorgperson', 'nis'];
const INDEXED = ['objectClass', 'uid', 'mail', 'member', 'uniqueMember', 'memberUid', 'modifyTimestamp'];
const DEFAULT_ACCESS = [
  'access to attrs=userPassword by * auth',
  'access to * by users read by anonymous auth',
];

function tlsLines({ cert, key, ca, demandClientCert }) {
  return [
    `TLSCertificateFile "${cert}"`,
    `TLSCertificateKeyFile "${key}"`,
    ...(ca ? [`TLSCACertificateFile "${ca}"`] : []),
    `TLSVerifyClient ${demandClientCert ? 'demand' : 'never'}`,
  ];
}

const rootLines = ({ dn, password }) => [`rootdn "${dn}"`, `rootpw "${password}"`];

function localDatabase(folder, { suffix, root, access = DEFAULT_ACCESS }) {
  return [
    'database mdb',
    `suffix "${suffix}"`,
    ...rootLines(root),
    `directory "${folder}"`,
    `maxsize ${2 ** 32}`,
    'dbnosync',
    `index ${INDEXED.join(',')} eq`,
    ...access,
  ];
}

function proxyDatabase({ suffix, proxyFor }) {
  return ['database ldap', `suffix "${suffix}"`, `uri "${proxyFor}"`, 'rebind-as-user yes'];
}

/** The text of slapd.conf. The options are those of `startSlapd`. */
function slapdConfig(program, folder, options) {
  const { root, tls, proxyFor, schemas = [] } = options;
  const { modules = [], overlays = {}, globalConfig = [], databaseConfig = [] } = options;
  const backends = [proxyFor ? 'back_ldap' : 'back_mdb', 'back_monitor'];
  const moduleFiles = [...backends, ...modules, ...Object.keys(overlays)].map(program.moduleFile);
  const lines = [
    ...[...SCHEMAS, ...schemas].map((name) => `include "${path.join(program.schemaFolder, name)}.schema"`),
    ...[...new Set(moduleFiles)].filter(Boolean).map((file) => `moduleload "${file}"`),
    'loglevel 0',
    'localSSF 256',
    ...(tls ? tlsLines(tls) : []),
    ...globalConfig,

    ...(proxyFor ? proxyDatabase(options) : localDatabase(folder, options)),
    ...databaseConfig,
    ...Object.entries(overlays).flatMap(([name, settings]) => [`overlay ${name}`, ...settings]),

    'database monitor',
    ...(proxyFor ? rootLines(root) : []),
    `access to * by dn.exact="${root.dn}" read`,
  ];
  return `${lines.join('\n')}\n`;
}

module.exports = { DEFAULT_ACCESS, slapdConfig };
