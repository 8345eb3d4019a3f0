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

/** The text of slapd.conf. The options are those of `startSlapd`. */
function slapdConfig(program, folder, options) {
  const { suffix, root, tls, access = DEFAULT_ACCESS } = options;
  const { modules = [], overlays = {}, globalConfig = [], databaseConfig = [] } = options;
  const moduleFiles = ['back_mdb', 'back_monitor', ...modules, ...Object.keys(overlays)].map(
    program.moduleFile,
  );
  const lines = [
    ...SCHEMAS.map((name) => `include "${path.join(program.schemaFolder, name)}.schema"`),
    ...[...new Set(moduleFiles)].filter(Boolean).map((file) => `moduleload "${file}"`),
    'loglevel 0',
    'localSSF 256',
    ...(tls ? tlsLines(tls) : []),
    ...globalConfig,

    'database mdb',
    `suffix "${suffix}"`,
    `rootdn "${root.dn}"`,
    `rootpw "${root.password}"`,
    `directory "${folder}"`,
    `maxsize ${2 ** 32}`,
    'dbnosync',
    `index ${INDEXED.join(',')} eq`,
    ...access,
    ...databaseConfig,
    ...Object.entries(overlays).flatMap(([name, settings]) => [`overlay ${name}`, ...settings]),

    'database monitor',
    `access to * by dn.exact="${root.dn}" read`,
  ];
  return `${lines.join('\n')}\n`;
}

module.exports = { DEFAULT_ACCESS, slapdConfig };
