import { hasCode, type LdapError } from '../../common/errors';
import type { Endpoint } from '../../pool/connections/endpoint';
import { Declined } from '../../pool/servers/declined';

/** The servers that would not take one password change, and what each of them said. */
export class ReadOnlyServers {
  readonly #refusals = new Map<Endpoint, LdapError>();

  /** Notes the refusal, and throws the error that sends the change to the next server in `url`. */
  passOver(endpoint: Endpoint, refusal: LdapError): never {
    this.#refusals.set(endpoint, refusal);
    throw new Declined('UNAVAILABLE', `${endpoint.label} did not take the change.`, { cause: refusal });
  }

  /** Keeps a retry from sending the passwords to a server that has refused already. */
  passOverIfKnown(endpoint: Endpoint): void {
    const refusal = this.#refusals.get(endpoint);
    if (refusal) this.passOver(endpoint, refusal);
  }

  /**
   * The error to report when no server took the change. That is the first refusal, unless one of `candidates` gave
   * none: it was down and might have taken the change, so the outage is reported.
   */
  explain(error: unknown, candidates: readonly Endpoint[]): unknown {
    const [firstRefusal] = this.#refusals.values();
    if (!firstRefusal || !hasCode(error, 'UNAVAILABLE')) return error;
    return candidates.every((endpoint) => this.#refusals.has(endpoint)) ? firstRefusal : error;
  }
}
