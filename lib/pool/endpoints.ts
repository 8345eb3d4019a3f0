import { type ConnectionSettings, trustKey } from '../config/connection-settings';
import type { Address } from '../ldap/url';
import { WorkInFlight } from '../work-in-flight';
import { Endpoint } from './endpoint';
import { functionId } from './function-id';
import { Counters, type PoolManagerStats } from './stats';

function endpointKey({ host, port, mode }: Address, settings: ConnectionSettings): string {
  const { connectTimeoutMs, timeoutMs, debug } = settings;
  const pool = { ...settings.pool, serviceBindFirst: undefined }; // it chooses among an endpoint's pools
  const tracer = typeof debug === 'function' ? functionId(debug) : debug;
  const files = settings.tls.certificates?.paths ?? []; // equal files may be renewed apart
  return JSON.stringify([
    host,
    port,
    mode,
    connectTimeoutMs,
    timeoutMs,
    pool,
    tracer,
    trustKey(settings),
    files,
  ]);
}

/** Hands equal settings the same endpoint, and closes it when its last holder lets go. */
export class Endpoints {
  readonly counters = new Counters();
  readonly #byKey = new Map<string, Endpoint>();
  readonly #holds = new Map<Endpoint, { key: string; count: number }>();
  readonly #closing = new WorkInFlight();

  hold(address: Address, settings: ConnectionSettings): Endpoint {
    const key = endpointKey(address, settings);
    const endpoint = this.#byKey.get(key) ?? new Endpoint(address, settings, this.counters);
    this.#byKey.set(key, endpoint);
    this.#holds.set(endpoint, { key, count: (this.#holds.get(endpoint)?.count ?? 0) + 1 });
    return endpoint;
  }

  async release(endpoint: Endpoint): Promise<void> {
    const hold = this.#holds.get(endpoint);
    if (!hold || --hold.count > 0) return;
    this.#holds.delete(endpoint);
    this.#byKey.delete(hold.key);
    await this.#closing.track(endpoint.close());
  }

  /** Resolves once every endpoint that has lost its holders is closed. */
  async released(): Promise<void> {
    await this.#closing.ended();
  }

  stats(): PoolManagerStats {
    return {
      servers: Array.from(this.#holds.keys(), (endpoint) => endpoint.stats()),
      ...this.counters.snapshot(),
    };
  }
}
