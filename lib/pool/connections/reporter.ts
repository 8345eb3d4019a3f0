import { operationChannel } from '../../common/channels';
import type { ConnectionSettings } from '../../config/connection-settings';
import { describeResult, type SearchResult } from '../../ldap/messages/results';
import { type Address, formatAddress } from '../../ldap/syntax/url';
import type { Connection } from '../../ldap/transport/connection';
import type { Operation } from '../operations/operation';
import type { Counters } from '../stats';
import { createTrace, type Trace } from '../trace';

/** Reports one server's connections and operations to the counters, the diagnostics channel and the trace. */
export class Reporter {
  readonly trace: Trace;
  readonly #address: Address;
  readonly #url: string;
  readonly #tls: ConnectionSettings['tls'];
  readonly #counters: Counters;

  constructor(address: Address, { debug, tls }: ConnectionSettings, counters: Counters) {
    this.trace = createTrace(debug);
    this.#address = address;
    this.#url = formatAddress(address);
    this.#tls = tls;
    this.#counters = counters;
  }

  connected(label: string, connection: Connection, startedAt: number): void {
    this.trace?.(`${label} connected, TLS: ${this.#describeTls(connection)} (${elapsed(startedAt)})`);
  }

  count(operation: Operation): void {
    this.#counters.operations[operation.name]++;
  }

  /** `result` is absent if the server gave no answer. */
  finished(operation: Operation, startedAt: number, result: SearchResult | undefined): void {
    const durationMs = performance.now() - startedAt;
    const server = this.#url;
    this.count(operation);
    if (result) this.#counters.recordLatency(durationMs);
    if (operationChannel.hasSubscribers)
      operationChannel.publish({ server, operation: operation.name, resultCode: result?.code, durationMs });

    if (!this.trace) return;
    const found = result && operation.name === 'search' ? `, ${result.entries.length} found` : '';
    const outcome = result ? describeResult(result) : 'no answer';
    this.trace(
      `${server} ${operation.name} ${operation.describe()}: ${outcome}${found} (${elapsed(startedAt)})`,
    );
  }

  #describeTls({ tlsVersion }: Connection): string {
    if (!tlsVersion) return 'none';
    const { verifyServerCert, certificates } = this.#tls;
    const server = verifyServerCert ? 'server verified' : 'server NOT verified';
    const client = certificates?.hasClientCertificate ? 'with' : 'no';
    return `${this.#address.mode}, ${tlsVersion}, ${server}, ${client} client certificate`;
  }
}

function elapsed(since: number): string {
  return `${(performance.now() - since).toFixed(1)} ms`;
}
