import { Cache } from '../cache/cache';
import { LoginCache } from '../cache/login-cache';
import type { DirectorySettings } from '../config/directory-settings';
import { LdapError } from '../errors';
import { Client } from '../pool/client';
import { type Identity, serviceIdentity } from '../pool/identity';
import type { Link } from '../pool/link';
import type { Trace } from '../pool/trace';
import type { Verdict } from './answers';
import { Decoy } from './decoy';
import { type User, UserReader } from './user';

/** What the compare cache remembers: a verdict, or a list such as the groups that hold a group. */
export type Fact = Verdict | string[];

/**
 * A directory as seen under one set of TLS and referral settings. Each view has its own caches and connections,
 * so nothing that was learnt under one route's settings can answer for another's.
 */
export class View {
  readonly settings: DirectorySettings;
  readonly link: Link;
  readonly trace: Trace;
  readonly service: Client;
  readonly reader: UserReader;
  readonly decoy: Decoy;

  readonly logins: LoginCache<User>;
  readonly compares: Cache<Fact>;
  /** From a DN as a rule spells it to the server's spelling; `null` where there is no such entry. */
  readonly dnCompares: Cache<string | null>;

  constructor(settings: DirectorySettings, link: Link) {
    this.settings = settings;
    this.link = link;
    this.trace = link.trace;
    this.service = this.clientFor(serviceIdentity(settings.service));
    this.reader = new UserReader(settings);
    this.decoy = new Decoy(link, settings.users.bases[0] ?? '');
    this.logins = new LoginCache(settings.cache);
    this.compares = new Cache(settings.opCache);
    this.dnCompares = new Cache(settings.opCache);
  }

  get caches(): Cache<unknown>[] {
    return [this.logins.records, this.compares, this.dnCompares] as Cache<unknown>[];
  }

  clientFor(identity: Identity): Client {
    return new Client(this.link, identity);
  }
}

export function passwordRequired(option: string): LdapError {
  return new LdapError(
    'PASSWORD_REQUIRED',
    `With ${option}, the directory is asked as the user, but this request does not carry the user's password. ` +
      'Log in on the same request, or set bindDN and bindPassword and turn searchAsUser and compareAsUser off.',
  );
}
