import { BlockList, isIPv4, isIPv6 } from 'node:net';

export type Network = (address: string) => boolean;

/** Reads `10.1.2.3`, `10.1`, `10.1.0.0/16`, `10.1.0.0/255.255.0.0` or `2001:db8::/32`. */
export function parseNetwork(text: string): Network | undefined {
  const [given = '', mask, extra] = text.split('/');
  if (extra !== undefined || /^::ffff:/i.test(given)) return undefined;
  if (isIPv6(given)) return subnet(given, mask === undefined ? 128 : prefixLength(mask), 'ipv6');
  if (!/^\d{1,3}(?:\.\d{1,3}){0,3}\.?$/.test(given)) return undefined;

  const octets = given.split('.').filter(Boolean).map(Number);
  const address = [...octets, 0, 0, 0].slice(0, 4).join('.');
  if (!isIPv4(address) || (mask !== undefined && octets.length < 4)) return undefined;
  return subnet(address, mask === undefined ? octets.length * 8 : prefixLength(mask), 'ipv4');
}

function prefixLength(mask: string): number {
  if (!isIPv4(mask)) return /^\d+$/.test(mask) ? Number(mask) : NaN;
  const bits = mask.split('.').map((octet) => Number(octet).toString(2).padStart(8, '0'));
  return /^(1*)0*$/.exec(bits.join(''))?.[1]?.length ?? NaN;
}

function subnet(address: string, bits: number, family: 'ipv4' | 'ipv6'): Network | undefined {
  const [maxBits, isOfFamily] = family === 'ipv4' ? [32, isIPv4] : [128, isIPv6];
  if (!(bits >= 1 && bits <= maxBits)) return undefined;
  const list = new BlockList();
  list.addSubnet(address, bits, family);
  return (candidate) => isOfFamily(candidate) && list.check(candidate, family);
}
