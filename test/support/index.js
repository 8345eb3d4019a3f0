'use strict';

module.exports = {
  ...require('../../scripts/servers/apache'),
  ...require('../../scripts/servers/apacheds'),
  ...require('../../scripts/servers/ds389'),
  ...require('../../scripts/servers/slapd-variants'),
  ...require('../../scripts/servers/certificates'),
  ...require('../../scripts/servers/sample-directory'),
  ...require('../../scripts/servers/slapd'),
  DEFAULT_ACCESS: require('../../scripts/servers/slapd-config').DEFAULT_ACCESS,
  ...require('./eventually'),
  ...require('./listeners'),
  ...require('./names'),
  ...require('../../scripts/servers/redis'),
  ...require('./relay'),
  ...require('./replicas'),
  ...require('./samba'),
};
