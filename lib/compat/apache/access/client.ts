import dns from 'node:dns/promises';
import { isIP, isIPv6, SocketAddress } from 'node:net';
import type { Request } from 'express';
import type { MaybeAsync } from '../../../common/maybe-async';
import type { ClientTest } from '../directives/providers';
import type { HostResolver } from '../options';

const NO_SUCH_NAME = new Set<unknown>(['ENOTFOUND', 'ENODATA']);

/** Like Apache, this resolver asks the operating system, so /etc/hosts counts. */
const SYSTEM_RESOLVER: HostResolver = {
  reverse: async (address) => [(await dns.lookupService(address, 0)).hostname],
  lookup: async (name) => (await dns.lookup(name, { all: true })).map(({ address }) => address),
};

export class Clients {
  /** The names of each connection's latest client address. Behind a proxy, that changes between requests. */
  readonly #names = new WeakMap<object, { address: string; names: string[] }>();

  constructor(private readonly resolver = SYSTEM_RESOLVER) {}

  /** `undefined` if the client has no IP address. Rejects if DNS fails. */
  meets(req: Request, test: ClientTest): MaybeAsync<boolean | undefined> {
    const address = canonical(req.ip);
    if (address === undefined) return undefined;
    switch (test.kind) {
      case 'ip':
        return test.networks.some((contains) => contains(address));
      case 'local':
        return address.startsWith('127.') || [canonical(req.socket.localAddress), '::1'].includes(address);
      case 'forward-dns':
        return this.#anyLeadsTo(test.names, address);
      case 'host':
        // The owner of an address controls its reverse DNS, so the name must resolve back to the address.
        return this.#namesOf(req, address).then((names) => {
          const claimed = names.filter((name) => test.names.some((domain) => isInDomain(name, domain)));
          return this.#anyLeadsTo(claimed, address);
        });
    }
  }

  async #namesOf({ socket }: Request, address: string): Promise<string[]> {
    const known = this.#names.get(socket);
    if (known?.address === address) return known.names;
    const found = await orNone(this.resolver.reverse(address));
    const names = found.map((name) => name.toLowerCase().replace(/\.$/, '')).filter((name) => !isIP(name));
    this.#names.set(socket, { address, names });
    return names;
  }

  async #anyLeadsTo(names: string[], address: string): Promise<boolean> {
    const addresses = await Promise.all(names.map((name) => orNone(this.resolver.lookup(name))));
    return addresses.flat().some((found) => canonical(found) === address);
  }
}

function isInDomain(name: string, domain: string): boolean {
  return name === domain || name.endsWith(domain.startsWith('.') ? domain : `.${domain}`);
}

/** Normalises an address. An IPv4 client of a dual-stack server gets its IPv4 address. */
function canonical(given: string | undefined): string | undefined {
  const address = given?.replace(/%.*/s, '') ?? '';
  if (!isIPv6(address)) return isIP(address) ? address : undefined;
  return new SocketAddress({ address, family: 'ipv6' }).address.replace(/^::ffff:(?=.*\.)/, '');
}

async function orNone(answer: Promise<string[]>): Promise<string[]> {
  try {
    return await answer;
  } catch (error) {
    if (NO_SUCH_NAME.has((error as { code?: unknown }).code)) return [];
    throw error;
  }
}
