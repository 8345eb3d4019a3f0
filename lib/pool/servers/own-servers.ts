import { setMaxListeners } from 'node:events';
import type { ConnectionSettings } from '../../config/connection-settings';
import { LdapError } from '../../common/errors';
import type { SrvList } from '../../ldap/transport/srv';
import type { Address } from '../../ldap/syntax/url';
import type { Endpoint } from '../connections/endpoint';
import { DNS_REFRESH_MS, type Host } from './host';
import { type Ranked, ServerList } from './server-list';

/** More than the ranks that one SRV list can give, so that the order of `url` counts first. */
const RANKS_PER_SOURCE = 2 ** 17;

/** `tls.servername` does not apply to a server that an SRV record or a referral named. It must prove that name. */
export function withoutServername(settings: ConnectionSettings): ConnectionSettings {
  return { ...settings, tls: { ...settings.tls, servername: undefined } };
}

function newSrvList(address: Address): SrvList {
  // Required here, so that an application without a `+srv` URL does not load it.
  const srv = require('../../ldap/transport/srv') as typeof import('../../ldap/transport/srv');
  return new srv.SrvList(address);
}

const isSrvList = (source: Address | SrvList): source is SrvList => 'targets' in source;

interface Holding {
  hold(address: Address, settings: ConnectionSettings): Host;
  release(host: Host): Promise<void>;
}

/** The servers that `url` stands for at present: the hosts that it names, and those that SRV records list. */
export class OwnServers extends ServerList {
  readonly #sources: (Address | SrvList)[];
  readonly #srvLists: SrvList[];
  readonly #settings: ConnectionSettings;
  readonly #holding: Holding;
  readonly #queries = new AbortController();
  /** Set once the first SRV queries have ended. */
  #refreshTimer: NodeJS.Timeout | undefined;
  #refreshing: Promise<void> | undefined;
  #isClosed = false;

  constructor(addresses: Address[], settings: ConnectionSettings, holding: Holding) {
    super([]);
    this.#sources = addresses.map((address) => (address.srv ? newSrvList(address) : address));
    this.#srvLists = this.#sources.filter(isSrvList);
    this.#settings = settings;
    this.#holding = holding;
    setMaxListeners(Infinity, this.#queries.signal); // each query adds a listener
    this.#update();
  }

  /** Whether DNS has yet to be asked for an SRV list, or has given no server at all so far. */
  get needsDns(): boolean {
    if (this.members.length === 0) return true;
    return this.#srvLists.length > 0 && !this.#refreshTimer && !this.#isClosed;
  }

  /** Whether no server answers, as far as is known. */
  get isDown(): boolean {
    if (this.members.length === 0) return this.#refreshTimer !== undefined;
    return this.choose()?.health.state === 'down';
  }

  /** Fetches the SRV records if they are still needed, and throws if there is no server to try. */
  async ready(): Promise<void> {
    if (this.needsDns) await this.#refreshSrv();
    if (this.members.length > 0) return;
    throw new LdapError('UNAVAILABLE', this.#srvLists.map(({ problem }) => problem).join(' '));
  }

  override async refresh(): Promise<void> {
    await Promise.all([this.#refreshSrv(), super.refresh()]);
  }

  /** Keeps the work on an endpoint that has answered, unless it only stood in for a preferred one. */
  noteAnswer(endpoint: Endpoint): void {
    if (endpoint !== this.serving && endpoint === this.choose() && !this.#isClosed) this.#serveFrom(endpoint);
  }

  async close(): Promise<void> {
    // The first query is left to finish, because work in flight may be waiting for it.
    if (!this.needsDns) this.#queries.abort();
    this.#isClosed = true;
    clearInterval(this.#refreshTimer);
    this.#serveFrom(undefined);
    await Promise.all(this.members.map(({ host }) => this.#holding.release(host)));
  }

  #serveFrom(endpoint: Endpoint | undefined): void {
    if (this.serving) this.serving.usedBy--;
    if (endpoint) endpoint.usedBy++;
    this.serving = endpoint;
  }

  async #refreshSrv(): Promise<void> {
    if (this.#srvLists.length === 0) return;
    this.#refreshing ??= this.#fetchSrv();
    await this.#refreshing;
  }

  async #fetchSrv(): Promise<void> {
    await Promise.all(this.#srvLists.map((list) => list.refresh(this.#queries.signal)));
    this.#refreshing = undefined;
    this.#update();
    if (this.#isClosed) return;
    this.#refreshTimer ??= setInterval(() => void this.#refreshSrv(), DNS_REFRESH_MS).unref();
  }

  /** The new hosts are held before the old are released, so that those which stay keep their connections. */
  #update(): void {
    const held = this.#sources.flatMap((source, place) => this.#hold(source, place * RANKS_PER_SOURCE));
    // A closed list holds nothing. Its hosts serve only the work that was in flight.
    const released = this.#isClosed ? held : this.members;
    this.members = held;
    for (const { host } of released) void this.#holding.release(host);
  }

  #hold(source: Address | SrvList, firstRank: number): Ranked[] {
    if (!isSrvList(source)) return [{ host: this.#holding.hold(source, this.#settings), rank: firstRank }];
    const settings = withoutServername(this.#settings);
    return source.targets.map(({ address, rank }) => ({
      host: this.#holding.hold(address, settings),
      rank: firstRank + rank,
    }));
  }
}
