import type { DirectorySettings } from '../config/directory-settings';
import { detectDialect, givenDialect } from '../dialects';
import type { Dialect } from '../dialects/dialect';
import { generic } from '../dialects/generic';
import { hasCode } from '../common/errors';
import { textsOf } from '../ldap/messages/results';
import type { MaybeAsync } from '../common/maybe-async';
import { readIfAllowed } from '../pool/operations/answers';
import { BoundClient } from '../pool/operations/bound-client';
import type { Host } from '../pool/servers/host';
import { BorrowedIdentity, type Identity } from '../pool/identities/identity';
import type { ServerSet } from '../pool/servers/server-set';
import { ServiceIdentity } from '../pool/identities/service-identity';
import type { Trace } from '../pool/trace';
import type { Secret } from '../common/secret';
import { ReplicaAdmission } from './replica-admission';
import { assertUserBound } from './users/bind-outcome';

/** The detected dialects, by service account. Strategies and clients on the same connections share one detection. */
const detected = new WeakMap<Host, Map<string | undefined, Dialect>>();

/** A directory server with its replicas, and the identities under which it is asked. */
export class DirectoryServer {
  readonly set: ServerSet;
  readonly trace: Trace;
  readonly service: BoundClient;
  readonly serviceIdentity: ServiceIdentity;
  /** `undefined` until it has been detected. */
  knownDialect: Dialect | undefined;
  readonly admission: ReplicaAdmission | undefined;
  readonly #someBase: string;
  readonly #bindDN: string | undefined;
  #namingContexts: string[] | undefined;
  #detecting: Promise<Dialect> | undefined;
  #hasFailedDetection = false;

  constructor(settings: DirectorySettings, set: ServerSet) {
    this.set = set;
    this.trace = set.trace;
    this.knownDialect = givenDialect(settings);
    this.#bindDN = settings.service?.dn;
    this.#someBase = settings.users.bases[0] ?? '';
    this.serviceIdentity = new ServiceIdentity(settings.service, set.own);
    this.service = this.clientFor(this.serviceIdentity);
    // With `bindAsUser` and no service account, there may be no identity that can check a replica between requests.
    const canRead = this.#someBase !== '' && (settings.service !== undefined || !settings.bindAsUser);
    this.admission = canRead ? new ReplicaAdmission(set, this.serviceIdentity, this.#someBase) : undefined;
    set.admission = this.admission;
  }

  /** The server's dialect, which is detected once. An outage rejects, and the next caller tries again. */
  dialect(): MaybeAsync<Dialect> {
    if (this.knownDialect) return this.knownDialect;
    this.#detecting ??= this.#learnDialect().finally(() => {
      this.#detecting = undefined;
    });
    return this.#detecting;
  }

  async #learnDialect(): Promise<Dialect> {
    const host = this.set.list.members[0]?.host;
    const byAccount = (host && detected.get(host)) ?? new Map<string | undefined, Dialect>();
    if (host) detected.set(host, byAccount);
    const dialect = await (byAccount.get(this.#bindDN) ?? this.#detect());
    byAccount.set(this.#bindDN, dialect);
    if (dialect === generic) this.#namingContexts = []; // The root DSE is hidden.
    this.trace?.(`the dialect is '${dialect.name}'`);
    this.knownDialect = dialect;
    return dialect;
  }

  /** The tops of the server's trees, as far as it shows them. */
  async namingContexts(client: BoundClient): Promise<string[]> {
    if (this.#namingContexts) return this.#namingContexts;
    const rootDSE = await readIfAllowed(client, '', { attributes: ['namingContexts'] });
    this.#namingContexts = rootDSE ? [...textsOf(rootDSE, 'namingContexts')] : [];
    return this.#namingContexts;
  }

  clientFor(identity: Identity): BoundClient {
    return new BoundClient(this.set, identity);
  }

  /** A client that binds as this user when it is first used. */
  clientAs(name: string, password: Secret, dialect: Dialect): BoundClient {
    const asksPolicy = dialect.takesPolicyControl();
    return this.clientFor(new BorrowedIdentity(name, password, assertUserBound, { asksPolicy }));
  }

  /** Whether none of the replicas answers and, given an error, whether that is what it reports. */
  isOutage(error?: unknown): boolean {
    if (error !== undefined && !hasCode(error, 'UNAVAILABLE')) return false;
    return this.set.list.isDown;
  }

  async close(): Promise<void> {
    this.admission?.close();
    await Promise.all([this.serviceIdentity.close(this.set.heldEndpoints), this.set.close()]);
  }

  /** If reading the root DSE fails both before and after another read has worked, the server is taken to hide it. */
  async #detect(): Promise<Dialect> {
    // Connecting first makes an outage fail here, and not a second time in the retry below.
    await this.service.connect();
    try {
      return await detectDialect(this.service);
    } catch (error) {
      // A garbled reply is not retried at once, since the peer may be no directory at all.
      const isFirstGarbled = hasCode(error, 'DIRECTORY_ERROR') && !this.#hasFailedDetection;
      this.#hasFailedDetection = true;
      if (this.#someBase === '' || !isFault(error) || isFirstGarbled) throw error;
      await readIfAllowed(this.service, this.#someBase);
      return detectDialect(this.service).catch((again: unknown) => {
        if (isFault(again)) return generic;
        throw again;
      });
    }
  }
}

const isFault = (error: unknown): boolean =>
  hasCode(error, 'UNAVAILABLE') || hasCode(error, 'DIRECTORY_ERROR');
