'use strict';

const { STATUS_CODES } = require('node:http');

const MESSAGES = {
  403: 'Your account may not open this page.',
  404: 'There is no such page.',
  500: 'Something went wrong. The server log says what.',
  503: 'The directory is not answering. Try again in a moment.',
};

/** What to tell the client. A fault's own message names servers and settings, so it goes to the log alone. */
function describeError(error) {
  const status = error.status ?? 500;
  if (status >= 500) console.error(error.code ? `${error.code}: ${error.message}` : error);
  return { status, title: STATUS_CODES[status], message: MESSAGES[status] ?? STATUS_CODES[status] };
}

module.exports = { describeError };
