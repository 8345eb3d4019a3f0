import { LdapError } from '../../common/errors';

/** The server is healthy but cannot do this work, because it lags or is read-only. Another replica is tried. */
export class Declined extends LdapError {}
