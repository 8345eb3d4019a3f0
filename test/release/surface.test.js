'use strict';

const released = require('../fixtures/release-0.1.0/surface.json');
const { describeSurface } = require('./surface');

let surface;
beforeAll(async () => (surface = await describeSurface(Object.keys(released.errorCodes))));

test.each(Object.keys(released))('all that the release had is still there: %s', (part) => {
  expect(surface[part]).toMatchObject(released[part]);
});
