'use strict';

// A strategy's entry in status.json, without the HTTP round trip.

const { statusReport } = require('../../dist/status/report');
const { eventually } = require('./eventually');

/** No other open strategy may have this one's name. */
const figuresOf = (ldap) => statusReport().strategies.find(({ name }) => name === ldap.name);

/** Two intervals of `watch`, however loaded the machine: the poll in flight may miss an edit, but not the next. */
async function twoPolls(ldap) {
  const wanted = figuresOf(ldap).watch.polls + 2;
  await eventually(
    () => {
      const { watch } = figuresOf(ldap);
      if (watch.polls < wanted) throw new Error(`watch has stopped polling: ${JSON.stringify(watch)}`);
    },
    { intervalMs: 5 },
  );
}

module.exports = { figuresOf, twoPolls };
