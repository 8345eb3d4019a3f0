import type { Shadows } from '../cache/shadows';
import type { Revocation } from '../cache/shared/journal';
import type { SharedCache } from '../cache/shared/shared-cache';
import type { DirectorySettings } from '../config/directory-settings';
import type { ServerSet } from '../pool/servers/server-set';
import { Caches } from './caches';
import { DirectoryServer } from './server';
import type { Sources } from './subject';
import { UserFinder } from './users/finder';
import { Authenticator } from './users/login';
import { Lookup } from './users/lookup';
import type { Watcher } from './watch/watcher';

/**
 * A directory as seen under one set of TLS and referral settings. Each view has its own caches and connections,
 * so nothing that was learnt under one route's settings can answer for another's. It only puts the parts together.
 */
export class View {
  readonly server: DirectoryServer;
  readonly caches: Caches;
  readonly authenticator: Authenticator;
  readonly lookup: Lookup;
  readonly sources: Sources;
  readonly watcher: Watcher | undefined;

  /** `revoke` applies a revocation to every view and every process. */
  constructor(
    settings: DirectorySettings,
    set: ServerSet,
    shared: SharedCache | undefined,
    revoke: (revocation: Revocation) => void,
    shadows: Shadows,
  ) {
    const server = new DirectoryServer(settings, set);
    this.server = server;
    const finder = new UserFinder(settings, server);
    if (settings.watch) {
      // These are required here, so that an application without `watch` does not load them.
      const { Evictor } = require('./eviction/evictor') as typeof import('./eviction/evictor');
      const { Watcher } = require('./watch/watcher') as typeof import('./watch/watcher');
      const evictor = new Evictor(
        { settings, server, finder },
        () => this.caches,
        (revocation) => void shared?.revoke({ ...revocation, changedAt: Date.now() }).catch(() => undefined),
      );
      this.watcher = new Watcher({ settings, server, finder }, settings.watch, evictor);
    }
    this.caches = new Caches(settings, server, revoke, shared, this.watcher, shadows);
    this.sources = { settings, server, finder, caches: this.caches };
    this.authenticator = new Authenticator(this.sources);
    this.lookup = new Lookup(this.sources);
  }

  async close(): Promise<void> {
    this.watcher?.stop();
    await this.server.close();
  }
}
