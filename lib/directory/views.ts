import { applyLayer, expectsTls, type Layer, trustKey } from '../config/connection-settings';
import type { DirectorySettings } from '../config/directory-settings';
import { LdapError } from '../errors';
import { addressOf, formatAddress } from '../ldap/url';
import { pools } from '../pool/manager';
import { View } from './view';

/** The overrides that a request has passed through, in order. Equal routes are the same array. */
export type Route = readonly Layer[];

const NO_OVERRIDES: Route = [];
const MAX_VIEWS = 256;

/** A directory's views, one for each distinct set of settings that its routes come to. */
export class Views {
  readonly #settings: DirectorySettings;
  readonly #byKey = new Map<string, View>();
  #byRoute = new WeakMap<Route, View>();

  constructor(settings: DirectorySettings) {
    this.#settings = settings;
  }

  for(route: Route = NO_OVERRIDES): View {
    return this.#byRoute.get(route) ?? this.#resolve(route);
  }

  all(): View[] {
    return [...this.#byKey.values()];
  }

  /** Lets go of every view. They are made anew when next needed. */
  async clear(): Promise<void> {
    const views = this.all();
    this.#byKey.clear();
    this.#byRoute = new WeakMap();
    await Promise.all(views.map((view) => view.link.close()));
  }

  #resolve(route: Route): View {
    const layers = [this.#settings.connection, ...route];
    const connection = layers.reduce(applyLayer, pools.settings);
    const addresses = this.#settings.users.hosts.map((host) => addressOf(host, connection.tls.mode));

    const plain = addresses.find((address) => address.mode === 'none');
    if (plain && expectsTls(layers)) {
      throw new LdapError(
        'TLS_FAILED',
        `tls options are set, but tls.mode is 'none', so ${formatAddress(plain)} would get passwords in clear. ` +
          "Use ldaps://, or set tls.mode to 'starttls'.",
      );
    }

    const key = JSON.stringify([addresses, trustKey(connection)]);
    if (!this.#byKey.has(key) && this.#byKey.size >= MAX_VIEWS) {
      throw new RangeError(`A strategy can serve at most ${MAX_VIEWS} different sets of overrides`);
    }
    const view = this.#byKey.get(key) ?? new View(this.#settings, pools.link(addresses, connection));
    this.#byKey.set(key, view);
    this.#byRoute.set(route, view);
    return view;
  }
}
