'use strict';

const { inspect } = require('node:util');
const { hiddenField } = require('../../dist/common/hidden-field');

test('what is noted on a request is not on its copies, its heirs or in its logs', () => {
  const [login, other, req] = [hiddenField(), hiddenField(), { url: '/' }];
  login.set(req, 'bob');
  login.set(req, 'alice');

  expect(login.get(req)).toBe('alice');
  expect(other.get(req)).toBeUndefined();
  expect(login.get({ ...req })).toBeUndefined();
  expect(login.get(Object.create(req))).toBeUndefined();
  expect(inspect(req, { showHidden: true })).toBe("{ url: '/' }");
});
