import { ServerFault } from '../../ldap/transport/fault';

/**
 * Work was cut off that had not failed: we left a hung server before `timeoutMs`, or a proxy ended a connection
 * that had had its share of binds. It earns one round over the servers beyond `retries`.
 */
export class Interruption extends ServerFault {}
