import type { Loaded } from '../../cache/cache';
import { invalid } from '../../config/checks';
import type { DirectorySettings } from '../../config/directory-settings';
import { USERNAME } from '../../config/user-filter';
import type { Member } from '../../dialects/dialect';
import { isRefusal } from '../../errors';
import { escapeDN } from '../../ldap/dn';
import type { FoundEntry } from '../../pool/bound-client';
import { BorrowedIdentity } from '../../pool/identity';
import type { Secret } from '../../secret';
import type { DirectoryServer } from '../server';
import { assertUserBound, refusal } from './bind-outcome';
import { Decoy } from './decoy';
import type { UserFinder } from './finder';
import type { User } from './user';

type BindAsUser = NonNullable<DirectorySettings['bindAsUser']>;

/** Checks passwords at the directory. */
export class Authenticator {
  readonly decoy: Decoy;
  readonly #settings: DirectorySettings;
  readonly #server: DirectoryServer;
  readonly #finder: UserFinder;

  constructor(settings: DirectorySettings, server: DirectoryServer, finder: UserFinder) {
    this.#settings = settings;
    this.#server = server;
    this.#finder = finder;
    this.decoy = new Decoy(server.set, settings.users.bases[0] ?? '');
  }

  /** Asks the directory who `name` is and whether this is their password. Rejects if it is not. */
  async authenticate(name: string, password: Secret): Promise<Loaded<User>> {
    const { bindAsUser } = this.#settings;
    const entry = await (bindAsUser
      ? this.#bindThenSearch(name, password, bindAsUser)
      : this.#searchThenBind(name, password));
    const user = this.#finder.reader.read(entry, name);
    return { value: user, tags: user.tags };
  }

  /** Throws unless this is the entry's password. */
  async bindAs(entry: Member, password: Secret): Promise<void> {
    if (entry.dn === '') throw refusal(); // some servers take an empty name for an anonymous bind
    const startedAt = performance.now();
    const identity = new BorrowedIdentity(entry.dn, password, (result) => {
      this.decoy.noteRealBind(startedAt);
      assertUserBound(result);
    });
    await identity.prove(this.#server.set, entry.origin);
  }

  async #searchThenBind(name: string, password: Secret): Promise<FoundEntry> {
    const entry = await this.#finder.byName(this.#server.service, name);
    if (!entry) {
      await this.decoy.bind();
      throw refusal();
    }
    await this.bindAs(entry, password);
    return entry;
  }

  async #bindThenSearch(name: string, password: Secret, how: BindAsUser): Promise<FoundEntry> {
    const bindName: unknown = typeof how === 'string' ? this.#fillBindName(how, name) : await how(name);
    if (!bindName) throw refusal();
    if (typeof bindName !== 'string') throw invalid('What bindAsUser returns', 'a string', bindName);

    const startedAt = performance.now();
    const identity = new BorrowedIdentity(bindName, password, (result) => {
      assertUserBound(result);
      this.decoy.noteRealBind(startedAt); // only a success shows that the name was real
    });
    try {
      const entry = await this.#finder.byName(this.#server.clientFor(identity), name);
      if (!entry) throw refusal();
      // The bind proved the password for a name, and the search may have found somebody else under it.
      // And `watch` takes the entry's version for that of the password, so the bind must come after the search.
      const { watch, cache } = this.#settings;
      if (entry.dn !== bindName || (watch && cache.entries > 0 && cache.ttlMs > 0))
        await this.bindAs(entry, password);
      return entry;
    } catch (error) {
      if (isRefusal(error)) await this.decoy.waitOut(startedAt);
      throw error;
    }
  }

  /** `undefined` for a name that would be syntax in the template. */
  #fillBindName(template: string, typed: string): string | undefined {
    const name = typed.trim();
    const account = this.#finder.spellings?.accountOf(name) ?? name;
    if (account === '') return undefined;
    if (template.includes('=')) return template.split(USERNAME).join(escapeDN(account));
    if (name.includes('=')) return undefined;
    // The server understands a qualified name as it stands. The search then checks its domain.
    if (template === USERNAME || account !== name) return name;
    return /[@\\]/.test(name) ? undefined : template.split(USERNAME).join(name);
  }
}
