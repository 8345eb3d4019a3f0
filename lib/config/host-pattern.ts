import { isIPv6 } from 'node:net';
import { type Address, parseHost } from '../ldap/syntax/url';
import { type Check, invalid, parsed, text } from './checks';

/** An entry of `referrals.allowHosts`. `host` may be `*` or begin with `*.`; no port means any. */
export interface HostPattern {
  host: string;
  port: number | undefined;
}

export const hostPattern: Check<HostPattern> = (value, name) => {
  const pattern = text(value, name);
  const wildcard = /^\*(?=$|[.:])/.test(pattern) ? '*' : '';
  const rest = isIPv6(pattern) ? `[${pattern}]` : pattern.slice(wildcard.length);
  const { host, port } = parsed(name, () => parseHost(rest));
  if (wildcard + host === '') throw invalid(name, 'a host, with or without a port', value);
  return { host: wildcard + host, port };
};

export function matchesHost({ host, port }: HostPattern, address: Address): boolean {
  if (port !== undefined && port !== address.port) return false;
  return host.startsWith('*') ? address.host.endsWith(host.slice(1)) : address.host === host;
}
