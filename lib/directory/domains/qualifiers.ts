import { netbiosNames, readSpelling } from '../../dialects/active-directory/spellings';
import { dnsNameOf, domainOf, foldText } from '../../ldap/syntax/dn';
import type { MaybeAsync } from '../../common/maybe-async';
import type { Directory } from '../directory';
import type { Route } from '../views';

/** A domain that a typed name may belong to. */
export interface Candidate {
  directory: Directory;
  /** What to ask it for, best first. */
  names: readonly [string] | readonly [string, string];
}

/** The prefixes, as in `CORP\kim`, and suffixes, as in `kim@corp.example`, that one domain answers to. */
class Claims {
  readonly directory: Directory;
  readonly prefixes: Set<string>;
  readonly suffixes: Set<string>;
  /** The start of the DNS name, which is the NetBIOS name too unless an administrator chose another. */
  readonly firstLabel: string;
  /** Whether the NetBIOS name has still to be asked for. */
  isIncomplete: boolean;
  #asking: Promise<void> | undefined;

  constructor(directory: Directory) {
    const { activeDirectory, users } = directory.settings;
    const dnsName = dnsNameOf(users.bases[0] ?? '');
    const shortName = activeDirectory ? activeDirectory.domain : directory.name;
    this.directory = directory;
    this.prefixes = folded([dnsName, shortName ?? '']);
    this.suffixes = folded([dnsName, ...(activeDirectory?.upnSuffixes ?? [])]);
    this.firstLabel = foldText(dnsName.replace(/\..*/, ''));
    this.isIncomplete = shortName === undefined;
  }

  complete(route: Route | undefined): Promise<void> {
    return (this.#asking ??= this.#ask(route).finally(() => (this.#asking = undefined)));
  }

  async #ask(route: Route | undefined): Promise<void> {
    const domainDN = domainOf(this.directory.settings.users.bases[0] ?? '') ?? '';
    const names = await netbiosNames(this.directory.viewFor(route).server.service, domainDN);
    for (const name of folded(names)) this.prefixes.add(name);
    this.isIncomplete = false;
  }
}

const folded = (names: string[]): Set<string> => new Set(names.map(foldText).filter(Boolean));

/** Tells from the way a name is written which domains it can belong to. */
export class Qualifiers {
  readonly #claims: Claims[];

  constructor(directories: readonly Directory[]) {
    this.#claims = directories.map((directory) => new Claims(directory));
  }

  /** The domains that claim the name's prefix or suffix, or all of them if none does. */
  candidates(route: Route | undefined, typed: string): MaybeAsync<Candidate[]> {
    const { prefix } = readSpelling(typed);
    const asking = prefix === undefined ? undefined : this.#askAbout(route, foldText(prefix));
    return asking ? asking.then(() => this.#claimantsOrAll(typed)) : this.#claimantsOrAll(typed);
  }

  /** The domains that are known by now to claim the name's prefix or suffix. */
  claimants(typed: string): Candidate[] {
    const { account, prefix, suffix } = readSpelling(typed);
    const qualifier = prefix ?? suffix;
    if (qualifier === undefined) return [];
    const [kind, wanted] = [prefix === undefined ? 'suffixes' : 'prefixes', foldText(qualifier)] as const;

    return this.#claims
      .filter((claims) => claims[kind].has(wanted))
      .map(({ directory }): Candidate => {
        // Active Directory reads qualified names itself. Elsewhere, the whole may be a mail address.
        if (directory.settings.activeDirectory) return { directory, names: [typed] };
        const mayBeAddress = prefix === undefined && isSearchable(directory);
        return { directory, names: mayBeAddress ? [typed, account] : [account] };
      });
  }

  /** Whether the name has a prefix that may yet turn out to be a domain's NetBIOS name. */
  mayBeClaimedLater(typed: string): boolean {
    return Boolean(readSpelling(typed).prefix) && this.#claims.some(({ isIncomplete }) => isIncomplete);
  }

  /**
   * Asks for the NetBIOS names that are needed to judge a user of `own` by a rule that names `typed`. Where a "no"
   * would grant, the other domains are asked too, unless the prefix looks like theirs: it may be mistyped.
   */
  askForRule(
    own: Directory | undefined,
    route: Route | undefined,
    typed: string,
    mustProveNo: boolean,
  ): Promise<void> | undefined {
    if (!this.mayBeClaimedLater(typed)) return undefined;
    const prefix = foldText(readSpelling(typed).prefix ?? '');
    const incomplete = this.#claims.filter(({ isIncomplete }) => isIncomplete);
    const ownClaims = incomplete.find(({ directory }) => directory === own);
    if (ownClaims && !ownClaims.prefixes.has(prefix))
      return ownClaims.complete(route).then(() => this.askForRule(own, route, typed, mustProveNo));
    const isPlausible = incomplete.some(({ firstLabel }) => firstLabel === prefix);
    return mustProveNo && !isPlausible ? this.#askAbout(route, prefix) : undefined;
  }

  #claimantsOrAll(typed: string): Candidate[] {
    const claimants = this.claimants(typed);
    return claimants.length > 0
      ? claimants
      : this.#claims.map(({ directory }) => ({ directory, names: [typed] }));
  }

  /**
   * Asks for NetBIOS names until one is the prefix, so that a domain that is away holds up nobody else's users.
   * A domain that is probably meant is always waited for. `undefined` if there is nothing to ask.
   */
  #askAbout(route: Route | undefined, prefix: string): Promise<void> | undefined {
    const incomplete = this.#claims.filter(({ isIncomplete }) => isIncomplete);
    if (incomplete.length === 0) return undefined;
    const probable = incomplete.filter(({ firstLabel }) => firstLabel === prefix);
    if (probable.length > 0) {
      const answers = Promise.all(probable.map((claims) => claims.complete(route)));
      return answers.then(() => this.#askAbout(route, prefix));
    }
    if (this.#claims.some(({ prefixes }) => prefixes.has(prefix))) return undefined;

    return new Promise((resolve, reject) => {
      const answers = incomplete.map(async (claims) => {
        await claims.complete(route);
        if (claims.prefixes.has(prefix)) resolve();
      });
      // A failure counts only once no other domain can still claim the prefix.
      Promise.allSettled(answers)
        .then(() => Promise.all(answers))
        .then(() => resolve(), reject);
    });
  }
}

/** With `bindAsUser` alone, nothing can be asked without sending the password. */
export const isSearchable = ({ settings }: Directory): boolean =>
  !settings.bindAsUser || settings.service !== undefined;
