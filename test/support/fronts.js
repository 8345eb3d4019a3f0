'use strict';

// The ways in which an application reaches several replicas: a list in `url`, one name for all, or a balancer.

const fs = require('node:fs');
const { createCA } = require('../../scripts/servers/certificates');
const { PEOPLE, SERVICE } = require('../../scripts/servers/sample-directory');
const { startName } = require('./names');
const { startRelay } = require('./relay');
const { startBalancer } = require('./replicas');

let certificate;
let names = 0;

/** For the replicas' `tls`. It holds every name that a front gives them. */
const frontCertificate = () =>
  (certificate ??= createCA().server({ altNames: ['IP:127.0.0.1', 'DNS:*.example.test'] }));

const stopAll = (listeners) => () => Promise.all(listeners.map((listener) => listener.stop()));

const OPENERS = {
  async list(ports) {
    const listeners = await Promise.all(ports.map((port) => startRelay(port, { record: false })));
    return { listeners, urls: listeners.map(({ ldapsUrl }) => ldapsUrl), stop: stopAll(listeners) };
  },
  async name(ports) {
    const { relays, ldapsUrl, stop } = await startName(`ldap${++names}.example.test`, ports, {
      record: false,
    });
    return { listeners: relays, urls: [ldapsUrl], stop };
  },
  async balancer(ports) {
    const balancer = await startBalancer(ports);
    return { listeners: [balancer], urls: [balancer.ldapsUrl], stop: balancer.stop };
  },
};

/** Puts one of FRONTS before these servers. `options` point a strategy at it, and `reset` cuts its connections. */
async function openFront(front, servers, extraOptions) {
  const { listeners, urls, stop } = await OPENERS[front](servers.map(({ ldapsPort }) => ldapsPort));
  const options = {
    ...SERVICE,
    url: urls.map((url) => `${url}/${PEOPLE}`),
    tls: { ca: fs.readFileSync(frontCertificate().ca) },
    referrals: { allowHosts: ['127.0.0.1'] },
    ...extraOptions,
  };
  return { options, reset: () => listeners.forEach((listener) => listener.reset()), stop };
}

module.exports = { FRONTS: Object.keys(OPENERS), frontCertificate, openFront };
