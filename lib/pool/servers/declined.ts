import { LdapError } from '../../common/errors';

/** The server is well, but another replica may do what it cannot: it lags, or it takes no writes. */
export class Declined extends LdapError {}
