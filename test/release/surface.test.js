'use strict';

const { RELEASES, fixtureOf } = require('./releases');
const { describeSurface } = require('./surface');

const surfaceOf = (release) => require(fixtureOf(release, 'surface.json'));

let surface;
beforeAll(async () => (surface = await describeSurface(Object.keys(surfaceOf(RELEASES.at(-1)).errorCodes))));

describe.each(RELEASES)('all that commit %s had is still there', (release) => {
  test.each(Object.keys(surfaceOf(release)))('%s', (part) => {
    expect(surface[part]).toMatchObject(surfaceOf(release)[part]);
  });
});
