'use strict';

const path = require('node:path');

/** The commits that were released, oldest first. */
const RELEASES = ['4d634fa', '482c45f'];

const fixtureOf = (release, name) => path.join(__dirname, '../fixtures', `release-${release}`, name);

module.exports = { RELEASES, fixtureOf };
