'use strict';

jest.setTimeout(600_000);

require('../cache/stores/endings').testEndings(15);
