import { type ConnectionSettings, trustKey } from '../../config/connection-settings';
import type { Address } from '../../ldap/syntax/url';
import { WorkInFlight } from '../../common/work-in-flight';
import { functionId } from '../../common/function-id';
import { Host } from './host';
import { RefusedPasswords } from '../identities/refused-passwords';
import { Counters, type PoolManagerStats } from '../stats';

function hostKey({ host, ip, port, mode }: Address, settings: ConnectionSettings): string {
  const { connectTimeoutMs, timeoutMs, debug } = settings;
  const pool = { ...settings.pool, serviceBindFirst: undefined }; // one host serves both of its values
  const tracer = typeof debug === 'function' ? functionId(debug) : debug;
  const files = settings.tls.certificates?.paths ?? []; // files with equal content may be renewed separately
  const limits = [connectTimeoutMs, timeoutMs, pool];
  return JSON.stringify([host, ip, port, mode, limits, tracer, trustKey(settings), files]);
}

/** Shares one host among all holders with equal settings, and closes it when the last one releases it. */
export class Hosts {
  readonly counters = new Counters();
  readonly #byKey = new Map<string, Host>();
  readonly #holds = new Map<Host, { key: string; count: number }>();
  readonly #closing = new WorkInFlight();

  hold(address: Address, settings: ConnectionSettings): Host {
    const key = hostKey(address, settings);
    const host = this.#byKey.get(key) ?? this.#create(address, settings);
    this.#byKey.set(key, host);
    this.#holds.set(host, { key, count: (this.#holds.get(host)?.count ?? 0) + 1 });
    return host;
  }

  async release(host: Host): Promise<void> {
    const hold = this.#holds.get(host);
    if (!hold) return;
    hold.count--;
    if (hold.count > 0) return;
    this.#holds.delete(host);
    this.#byKey.delete(hold.key);
    await this.#closing.track(host.close());
  }

  /** Resolves once every host that has lost its holders is closed. */
  async released(): Promise<void> {
    await this.#closing.ended();
  }

  stats(): PoolManagerStats {
    return {
      servers: Array.from(this.#holds.keys(), (host) => host.stats()),
      ...this.counters.snapshot(),
    };
  }

  /** Hosts with one name and port share their refused passwords, whatever their other settings. */
  #create(address: Address, settings: ConnectionSettings): Host {
    const sameServer = [...this.#holds.keys()].find(
      (host) => host.address.host === address.host && host.address.port === address.port,
    );
    return new Host(address, settings, this.counters, sameServer?.refusedPasswords ?? new RefusedPasswords());
  }
}
