'use strict';

require('../cache/stores/endings').testEndings(30);
