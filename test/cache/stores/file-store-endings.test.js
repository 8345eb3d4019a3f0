'use strict';

// The interop suite repeats these many times.
require('./endings').testEndings(1);
