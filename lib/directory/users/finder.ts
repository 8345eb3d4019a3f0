import type { DirectorySettings } from '../../config/directory-settings';
import { nameAttributesOf, restrict, withAnyName } from '../../config/user-filter';
import type { UserSearch } from '../../config/user-search';
import { spellingsFor } from '../../dialects';
import { completeRanges, hasRanges } from '../../dialects/active-directory/ranges';
import { demandsOwnRead } from '../../dialects/attributes';
import type { Spellings } from '../../dialects/dialect';
import { depthBelow, domainOf, foldDN } from '../../ldap/syntax/dn';
import { and, type Filter, parseFilter } from '../../ldap/syntax/filter';
import type { DerefAliases } from '../../ldap/messages/requests';
import { ResultCode } from '../../ldap/messages/results';
import type { MaybeAsync } from '../../common/maybe-async';
import { assertSearched, readEntry } from '../../pool/operations/answers';
import type { BoundClient, FoundEntry } from '../../pool/operations/bound-client';
import type { DirectoryServer } from '../server';
import { nameTag } from '../tags';
import { AttributeSelection } from './selection';
import { UserReader } from './user';

/** Two entries are enough to know that a name is ambiguous. */
const SIZE_LIMIT = 2;

/** Finds users' entries, by name or by DN. */
export class UserFinder {
  readonly reader: UserReader;
  /** How the server's forms of a name, such as `CORP\kim`, are searched for. Absent where a name has one form. */
  readonly spellings: Spellings | undefined;
  /** What an entry must match to be a user, whatever its name. */
  readonly anyUser: Filter;
  readonly #users: UserSearch;
  readonly #derefAliases: DerefAliases;
  readonly #server: DirectoryServer;
  readonly #selection: AttributeSelection;

  constructor(settings: DirectorySettings, server: DirectoryServer) {
    this.#users = settings.users;
    this.#derefAliases = settings.derefAliases;
    this.#server = server;
    this.spellings = spellingsFor(settings);
    const nameAttributes = [
      ...nameAttributesOf(settings.users.nameFilter),
      ...(this.spellings?.attributes ?? []),
    ];
    this.#selection = new AttributeSelection(settings, nameAttributes);
    this.reader = new UserReader(settings, nameAttributes, this.#selection);
    this.anyUser = this.#restricted(withAnyName(settings.users.nameFilter));
  }

  /** What a search for a user asks for. */
  get attributes(): string[] {
    return this.#selection.listsFor(this.#server.knownDialect).searched;
  }

  /** The one entry that a name finds; `undefined` if it finds none or several. */
  async byName(client: BoundClient, name: string): Promise<FoundEntry | undefined> {
    const [entry, second] = await this.allNamed(client, name);
    if (second) {
      this.#server.trace?.(`"${name}" is ambiguous: more than one entry matches`);
      return undefined;
    }
    return entry && this.#complete(client, entry);
  }

  /** The entry at a DN, if it still matches the user filter. */
  async byDN(client: BoundClient, dn: string): Promise<FoundEntry | undefined> {
    if (!this.#server.knownDialect) await this.#server.dialect();
    const entry = await readEntry(client, dn, { filter: this.anyUser, attributes: this.attributes });
    return entry && this.#complete(client, entry);
  }

  /** The one user whom a filter finds. */
  async byFilter(client: BoundClient, filter: string): Promise<FoundEntry | undefined> {
    const [entry, second] = await this.#searchBases(client, and(parseFilter(filter), this.anyUser));
    return entry && !second ? this.#complete(client, entry) : undefined;
  }

  /** The users that go by a name: none, one, or some of several. */
  allNamed(client: BoundClient, name: string): Promise<FoundEntry[]> {
    return this.spellings
      ? this.#searchMeanings(client, this.spellings, name)
      : this.#searchBases(client, this.#users.filterFor(name));
  }

  /** The tags under which the caches may hold a user of this name, for when the entry is not at hand. */
  tagsOfName(name: string): string[] {
    return [name, this.spellings?.accountOf(name) ?? name].map(nameTag);
  }

  /** Whether the user search could reach this DN without an alias or a referral to another tree. */
  isInScope(dn: string): boolean {
    return this.#users.bases.some((base) => {
      const depth = depthBelow(dn, base);
      return { base: depth === 0, one: depth === 1, sub: depth >= 0 }[this.#users.scope];
    });
  }

  /** Fetches what a search does not return: attributes that need a read of their own, and further ranges of values. */
  #complete(client: BoundClient, entry: FoundEntry): MaybeAsync<FoundEntry> {
    const attributes = this.#selection.listsFor(this.#server.knownDialect).readAlone;
    if (attributes.length === 0 && !hasRanges(entry)) return entry;
    return this.#readRest(client, entry, attributes);
  }

  async #readRest(client: BoundClient, entry: FoundEntry, attributes: string[]): Promise<FoundEntry> {
    if (attributes.length > 0) {
      const more = await readEntry(client, entry.dn, { attributes, origin: entry.origin });
      for (const [description, values] of more?.attributes ?? []) entry.attributes.set(description, values);
    }
    await completeRanges(client, entry);
    return entry;
  }

  #restricted(nameFilter: string): Filter {
    return parseFilter(restrict(nameFilter, this.#users.restrictions));
  }

  async #searchMeanings(client: BoundClient, spellings: Spellings, name: string): Promise<FoundEntry[]> {
    const meanings = await spellings.meanings(client, name);
    if (meanings.length === 0) this.#server.trace?.(`"${name}" is not a name in this domain`);

    // The searches run together, so that a known name takes as long as an unknown one.
    const found = await Promise.all(
      meanings.map(({ filter, domainDN }) => this.#searchBases(client, this.#restricted(filter), domainDN)),
    );
    return found.find((entries) => entries.length > 0) ?? [];
  }

  async #searchBases(client: BoundClient, filter: Filter, domainDN?: string): Promise<FoundEntry[]> {
    if (!this.#server.knownDialect) await this.#server.dialect();
    const { bases, scope } = this.#users;
    const { attributes } = this;
    const derefAliases = this.#derefAliases;

    const searches = bases.map((base) =>
      client.search({ base, scope, filter, attributes, derefAliases, sizeLimit: SIZE_LIMIT }),
    );
    const [only, second] = searches;
    const answers = only && !second ? [await only] : await Promise.all(searches);

    if (answers.some(({ result }) => demandsOwnRead(result))) {
      this.#selection.readExtrasAlone();
      if (attributes !== this.attributes) return this.#searchBases(client, filter, domainDN);
    }

    const entries: FoundEntry[] = [];
    answers.forEach((found, index) => {
      const isCutByUs =
        found.result.code === ResultCode.sizeLimitExceeded && found.entries.length >= SIZE_LIMIT;
      if (!isCutByUs) assertSearched(found.result, bases[index] ?? '', 'url and baseDN');
      for (const entry of found.entries) entries.push(entry);
    });
    // Bases that overlap return one entry twice, which is no ambiguity.
    const isAmbiguous = entries.some(({ dn }) => dn !== entries[0]?.dn);
    if (isAmbiguous) return entries;
    // The part that could not be searched may hold this user, or a second one of the same name.
    const gap = answers.find((found) => found.gap)?.gap;
    if (gap) throw gap;

    return entries
      .slice(0, 1)
      .filter(({ dn }) => !domainDN || foldDN(domainOf(dn) ?? '') === foldDN(domainDN));
  }
}
