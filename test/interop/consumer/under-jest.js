'use strict';

test.each(Object.entries(require('./entries')))('%s loads', (entry, names) => {
  for (const name of names) expect(typeof require(entry)[name]).toBe('function');
});
