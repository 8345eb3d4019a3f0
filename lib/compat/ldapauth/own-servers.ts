import { subscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';

// Tests often run an LDAP server in their own process. It cannot close while a pool holds a connection to it.

/** The ports on which this process has accepted a connection from its own machine. */
let ports: Set<number | undefined> | undefined;

/** Starts recording those ports. It must run before the first connection. */
export function noteOwnServers(): void {
  if (ports) return;
  ports = new Set();
  subscribe('net.server.socket', (message) => {
    const { socket } = message as { socket: Socket };
    if (socket.remoteAddress === socket.localAddress) ports?.add(socket.localPort);
  });
}

/** Only the port is compared, since a false match costs only a new connection. */
export function isOwnServer(url: string): boolean {
  const port = /:(\d+)\s*$/.exec(url)?.[1] ?? (/^\s*ldaps:/i.test(url) ? 636 : 389);
  return ports?.has(Number(port)) === true;
}
