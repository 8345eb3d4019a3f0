import { ServerFault } from '../../ldap/transport/fault';

/**
 * Work that was cut off before it had failed: we left a hung server before `timeoutMs`, or a proxy closed a connection
 * at its limit of binds. Such work gets one more round over the servers than `retries` allows.
 */
export class Interruption extends ServerFault {}
