'use strict';

const { createCA } = require('../../scripts/servers/certificates');
const { optionsFor } = require('../../scripts/servers/sample-directory');
const { startDirectory } = require('../tools/directory');
const { compare } = require('../tools/load');
const { comparison } = require('../tools/report');
const { CACHE_OFF, startApp, startHttpd, startSlowLink } = require('../tools/servers');

/** Uncached logins over LDAPS, and with a directory that is 5 ms away. */
module.exports = async function links(keep) {
  const tls = createCA().server();
  const directory = await keep(startDirectory({ tls }));
  const slowLink = await keep(startSlowLink(directory.port, 5));

  const servers = [];
  for (const [link, options] of [
    ['LDAPS', { ...optionsFor(directory.ldapsUrl), tls: { ca: tls.ca } }],
    ['5 ms', optionsFor(slowLink.url)],
  ]) {
    const uncached = { ...options, ...CACHE_OFF };
    servers.push(
      await keep(startApp(`${link}: ours, Passport`, { app: 'pooledPassport', options: uncached })),
      await keep(startHttpd(`${link}: Apache`, { options })),
      await keep(startApp(`${link}: passport-ldapauth`, { app: 'ldapauth', options })),
    );
  }
  comparison(await compare(servers, directory, { rounds: 11 }));
};
