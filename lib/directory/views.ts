import { Shadows } from '../cache/shadows';
import type { Proof, Revocation } from '../cache/shared/journal';
import type { SharedCache } from '../cache/shared/shared-cache';
import type { SharedCacheStats } from '../cache/stats';
import { applyLayer, expectsTls, type Layer, trustKey } from '../config/connection-settings';
import type { DirectorySettings } from '../config/directory-settings';
import { LdapError } from '../common/errors';
import { addressOf, formatAddress } from '../ldap/syntax/url';
import { pools } from '../pool/manager';
import { warnOnce } from '../common/warning';
import { shadowLengthOf } from './trust';
import { View } from './view';

/** The overrides that a request has passed through, in order. Equal routes are the same array. */
export type Route = readonly Layer[];

const NO_OVERRIDES: Route = [];
const MAX_VIEWS = 256;

/** A directory's views: one for each distinct set of settings that its routes' overrides add up to. */
export class Views {
  readonly #settings: DirectorySettings;
  readonly #shadows: Shadows;
  readonly #byKey = new Map<string, View>();
  #byRoute = new WeakMap<Route, View>();
  #shared: SharedCache | undefined;

  constructor(settings: DirectorySettings) {
    this.#settings = settings;
    this.#shadows = new Shadows(shadowLengthOf(settings));
  }

  for(route: Route = NO_OVERRIDES): View {
    return this.#byRoute.get(route) ?? this.#resolve(route);
  }

  all(): View[] {
    return [...this.#byKey.values()];
  }

  get sharedCacheStats(): SharedCacheStats | undefined {
    return this.#shared?.stats;
  }

  /** Forgets what a revocation names: here at once, and then in the other processes. */
  async forget(revocation: Revocation): Promise<void> {
    this.#revoke(revocation);
    await this.#sharedCache()?.revoke(revocation);
  }

  /** Closes every view. Views are made again when they are next needed. */
  async clear(): Promise<void> {
    const views = this.all();
    const shared = this.#shared;
    this.#shared = undefined;
    this.#byKey.clear();
    this.#byRoute = new WeakMap();
    await Promise.all([...views.map((view) => view.close()), shared?.close()]);
  }

  #sharedCache(): SharedCache | undefined {
    const { sharedCache } = this.#settings;
    if (this.#shared || !sharedCache) return this.#shared;
    // This is required here, so that an application without `sharedCache` does not load it.
    const { SharedCache } =
      require('../cache/shared/shared-cache') as typeof import('../cache/shared/shared-cache');
    this.#shared = new SharedCache(sharedCache.store, sharedCache.secret.reveal(), {
      revoke: (revocation, isPast) => this.#revoke(revocation, isPast),
      noteProofs: (proofs) => this.#noteProofs(proofs, false),
    });
    return this.#shared;
  }

  #revoke({ tags, proof, changedAt, newPassword }: Revocation, isPast = false): void {
    // A shadow starts when we hear of the change. Another machine's clock is trusted only for a change from before we
    // listened.
    if (changedAt !== undefined) {
      const ageMs = isPast ? Math.max(Date.now() - changedAt, 0) : 0;
      this.#shadows.cast(tags, { newPassword }, ageMs);
    }
    const tagSet = tags && new Set(tags);
    if (proof) this.#noteProofs([proof], true);
    else for (const view of this.all()) view.caches.invalidate(tagSet);
  }

  #noteProofs(proofs: Proof[] | undefined, isKnownChange: boolean): void {
    for (const { logins } of this.all().map((view) => view.caches)) {
      if (proofs) for (const proof of proofs) logins.noteProof(proof, isKnownChange);
      else logins.records.invalidate();
    }
  }

  #resolve(route: Route): View {
    const layers = [this.#settings.connection, ...route];
    const connection = layers.reduce(applyLayer, pools.settings);
    const { users, activeDirectory } = this.#settings;
    const addresses = users.hosts.map((host) => addressOf(host, connection.tls.mode, activeDirectory?.site));

    const plain = addresses.find((address) => address.mode === 'none');
    if (plain) checkClearTextIsMeant(layers, formatAddress(plain));

    const key = JSON.stringify([addresses, trustKey(connection)]);
    if (!this.#byKey.has(key) && this.#byKey.size >= MAX_VIEWS) {
      throw new RangeError(`A strategy can serve at most ${MAX_VIEWS} different sets of overrides`);
    }
    // If the store is away, the revocation waits for it, and the status page says so.
    const forget = (revocation: Revocation): void => void this.forget(revocation).catch(() => undefined);
    const view =
      this.#byKey.get(key) ??
      new View(
        this.#settings,
        pools.serverSet(addresses, connection, this.#settings.service),
        this.#sharedCache(),
        forget,
        this.#shadows,
      );
    this.#byKey.set(key, view);
    this.#byRoute.set(route, view);
    return view;
  }
}

/** `server` is not encrypted. Throws or warns if the options suggest that the developer thinks it is. */
function checkClearTextIsMeant(layers: Layer[], server: string): void {
  const advice = "Use ldaps://, or set tls.mode to 'starttls'.";
  if (expectsTls(layers)) {
    const problem = `tls options are set, but tls.mode is 'none', so ${server} would get passwords in clear.`;
    throw new LdapError('TLS_FAILED', `${problem} ${advice}`);
  }
  const lastTls = layers.findLast(({ tls }) => tls?.mode ?? tls?.verifyServerCert)?.tls;
  if (lastTls?.verifyServerCert && !lastTls.mode)
    warnOnce(
      `tls.verifyServerCert is set, but ${server} is not encrypted, so passwords travel in clear. ${advice}`,
    );
}
