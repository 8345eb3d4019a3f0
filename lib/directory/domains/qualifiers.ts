import { netbiosNames, readSpelling } from '../../dialects/active-directory/spellings';
import { dnsNameOf, domainOf, foldText } from '../../ldap/syntax/dn';
import type { MaybeAsync } from '../../common/maybe-async';
import type { Directory } from '../directory';
import type { Route } from '../views';

/** A domain that a typed name may belong to. */
export interface Candidate {
  directory: Directory;
  /** The spellings to search for, in order: one name, or the whole `kim@corp.example` and then `kim`. */
  names: readonly [string] | readonly [string, string];
}

/** The prefixes, as in `CORP\kim`, and suffixes, as in `kim@corp.example`, that one domain answers to. */
class Claims {
  readonly directory: Directory;
  readonly prefixes: Set<string>;
  readonly suffixes: Set<string>;
  /** The first label of the DNS name. It is also the NetBIOS name, unless an administrator chose another. */
  readonly firstLabel: string;
  /** Whether the NetBIOS name has yet to be read from the domain. */
  lacksNetbiosName: boolean;
  #reading: Promise<void> | undefined;

  constructor(directory: Directory) {
    const { activeDirectory, users } = directory.settings;
    const dnsName = dnsNameOf(users.bases[0] ?? '');
    const shortName = activeDirectory ? activeDirectory.domain : directory.name;
    this.directory = directory;
    this.prefixes = folded([dnsName, shortName ?? '']);
    this.suffixes = folded([dnsName, ...(activeDirectory?.upnSuffixes ?? [])]);
    this.firstLabel = foldText(dnsName.replace(/\..*/, ''));
    this.lacksNetbiosName = shortName === undefined;
    if (this.lacksNetbiosName && !isSearchable(directory))
      throw new TypeError(
        `The strategy "${directory.name}" has no bindDN with which to read its NetBIOS name. Set activeDirectory.domain.`,
      );
  }

  readNetbiosName(route: Route | undefined): Promise<void> {
    this.#reading ??= this.#read(route).finally(() => {
      this.#reading = undefined;
    });
    return this.#reading;
  }

  async #read(route: Route | undefined): Promise<void> {
    const domainDN = domainOf(this.directory.settings.users.bases[0] ?? '') ?? '';
    const names = await netbiosNames(this.directory.viewFor(route).server.service, domainDN);
    for (const name of folded(names)) this.prefixes.add(name);
    this.lacksNetbiosName = false;
  }
}

const folded = (names: string[]): Set<string> => new Set(names.map(foldText).filter(Boolean));

/** Finds the domains that a name can belong to by its qualifier: its prefix or suffix. */
export class Qualifiers {
  readonly #claims: Claims[];

  constructor(directories: readonly Directory[]) {
    this.#claims = directories.map((directory) => new Claims(directory));
  }

  /** The domains that claim the name's prefix or suffix, or all of them if none does. */
  candidates(route: Route | undefined, typed: string): MaybeAsync<Candidate[]> {
    const { prefix } = readSpelling(typed);
    const reading = prefix === undefined ? undefined : this.#readUntilClaimed(route, foldText(prefix));
    return reading ? reading.then(() => this.#claimantsOrAll(typed)) : this.#claimantsOrAll(typed);
  }

  /** The domains that claim the name's prefix or suffix. NetBIOS names that have not been read yet do not count. */
  claimants(typed: string): Candidate[] {
    const { account, prefix, suffix } = readSpelling(typed);
    const qualifier = prefix ?? suffix;
    if (qualifier === undefined) return [];
    const kind = prefix === undefined ? 'suffixes' : 'prefixes';
    const wanted = foldText(qualifier);

    return this.#claims
      .filter((claims) => claims[kind].has(wanted))
      .map(({ directory }): Candidate => {
        // Active Directory's user search understands qualified names. Elsewhere, the whole name may be a mail
        // address.
        if (directory.settings.activeDirectory) return { directory, names: [typed] };
        const mayBeAddress = prefix === undefined && isSearchable(directory);
        return { directory, names: mayBeAddress ? [typed, account] : [account] };
      });
  }

  /** Whether the name has a prefix that may yet turn out to be a domain's NetBIOS name. */
  mayBeClaimedLater(typed: string): boolean {
    return (
      Boolean(readSpelling(typed).prefix) && this.#claims.some(({ lacksNetbiosName }) => lacksNetbiosName)
    );
  }

  /**
   * Reads the NetBIOS names that a `user` rule for `typed` needs in order to judge a user of the domain `own`. Under
   * `not`, a mistyped prefix would admit everybody, so the other domains are read too, unless the prefix is the
   * first label of one of them. Returns `undefined` if there is nothing to read.
   */
  readNetbiosNamesForRule(
    own: Directory | undefined,
    route: Route | undefined,
    typed: string,
    mustProveNo: boolean,
  ): Promise<void> | undefined {
    if (!this.mayBeClaimedLater(typed)) return undefined;
    const prefix = foldText(readSpelling(typed).prefix ?? '');
    const unread = this.#claims.filter(({ lacksNetbiosName }) => lacksNetbiosName);
    const ownClaims = unread.find(({ directory }) => directory === own);
    if (ownClaims && !ownClaims.prefixes.has(prefix))
      return ownClaims
        .readNetbiosName(route)
        .then(() => this.readNetbiosNamesForRule(own, route, typed, mustProveNo));
    const isPlausible = unread.some(({ firstLabel }) => firstLabel === prefix);
    return mustProveNo && !isPlausible ? this.#readUntilClaimed(route, prefix) : undefined;
  }

  #claimantsOrAll(typed: string): Candidate[] {
    const claimants = this.claimants(typed);
    return claimants.length > 0
      ? claimants
      : this.#claims.map(({ directory }) => ({ directory, names: [typed] }));
  }

  /**
   * Reads NetBIOS names only until one matches the prefix, so that a domain that is down does not hold up the
   * others' users. A domain whose first label matches is always waited for. Returns `undefined` if there is nothing
   * to read.
   */
  #readUntilClaimed(route: Route | undefined, prefix: string): Promise<void> | undefined {
    const unread = this.#claims.filter(({ lacksNetbiosName }) => lacksNetbiosName);
    if (unread.length === 0) return undefined;
    const probable = unread.filter(({ firstLabel }) => firstLabel === prefix);
    if (probable.length > 0) {
      const answers = Promise.all(probable.map((claims) => claims.readNetbiosName(route)));
      return answers.then(() => this.#readUntilClaimed(route, prefix));
    }
    if (this.#claims.some(({ prefixes }) => prefixes.has(prefix))) return undefined;

    return new Promise((resolve, reject) => {
      const answers = unread.map(async (claims) => {
        await claims.readNetbiosName(route);
        if (claims.prefixes.has(prefix)) resolve();
      });
      // A failure counts only once no other domain can still claim the prefix.
      Promise.allSettled(answers)
        .then(() => Promise.all(answers))
        .then(() => resolve(), reject);
    });
  }
}

/** A directory with `bindAsUser` and no service account cannot be searched without the user's password. */
export const isSearchable = ({ settings }: Directory): boolean =>
  !settings.bindAsUser || settings.service !== undefined;
