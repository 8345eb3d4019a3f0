import type { DirectorySettings } from '../config/directory-settings';
import { dialectFor } from '../dialects';
import type { Dialect } from '../dialects/dialect';
import { hasCode } from '../errors';
import { BoundClient } from '../pool/bound-client';
import { type Identity, ServiceIdentity } from '../pool/identity';
import type { ServerSet } from '../pool/server-set';
import type { Trace } from '../pool/trace';

/** A directory server with its replicas, and the identities under which it is asked. */
export class DirectoryServer {
  readonly set: ServerSet;
  readonly trace: Trace;
  readonly service: BoundClient;
  readonly dialect: Dialect;
  readonly #serviceIdentity: ServiceIdentity;

  constructor(settings: DirectorySettings, set: ServerSet) {
    this.set = set;
    this.trace = set.trace;
    this.dialect = dialectFor(settings);
    this.#serviceIdentity = new ServiceIdentity(settings.service, set.own);
    this.service = this.clientFor(this.#serviceIdentity);
  }

  clientFor(identity: Identity): BoundClient {
    return new BoundClient(this.set, identity);
  }

  /** Whether none of the replicas answers and, given an error, whether that is what it reports. */
  isOutage(error?: unknown): boolean {
    if (error !== undefined && !hasCode(error, 'UNAVAILABLE')) return false;
    return this.set.own.every((endpoint) => endpoint.health.state === 'down');
  }

  /** Finds out whether service connections that keep work waiting still answer within `limitMs`. */
  probeService(limitMs: number): void {
    this.#serviceIdentity.probeBusy(this.set.heldEndpoints, limitMs);
  }

  async close(): Promise<void> {
    await Promise.all([this.#serviceIdentity.close(this.set.heldEndpoints), this.set.close()]);
  }
}
