'use strict';

// A gateway that counts the requests to a server which keeps no counts of its own.

const { element, octets } = require('./ber');
const { elementsOf, startGateway } = require('./gateway');

/** `rewriteAttribute` changes each attribute name that a search asks for. */
async function startTap(server, { rewriteAttribute = (name) => name } = {}) {
  const gateway = await startGateway(server, ({ operation, fields, forward }) => {
    if (operation !== 'search') return forward();
    const attributes = elementsOf(fields.at(-1).body).map(({ body }) =>
      octets(rewriteAttribute(String(body))),
    );
    return forward([...fields.slice(0, -1).map(({ bytes }) => bytes), element(0x30, attributes)]);
  });
  const binds = async (work) =>
    (await gateway.requests(work)).filter(({ operation }) => operation === 'bind').map(({ dn }) => dn);
  return { ...gateway, binds };
}

module.exports = { startTap };
