import { equalsIgnoringCase, type Principal } from '../dialects/principals';
import { isSendable } from '../directory/users/input';
import type { Domain } from '../http/context';
import { dnsNameOf } from '../ldap/syntax/dn';

/** Excludes services and roles (a slash), computers (a final `$`) and enterprise names (an escaped `@`). */
const USER_PRINCIPAL = /^([^@/\\\p{Cc}\p{Cs}]+)(?<!\$)@([^@]+)$/u;

/** Returns `undefined` for anything but a person's plain `name@REALM`. */
export function parsePrincipal(text: string): Principal | undefined {
  if (!isSendable(text)) return undefined;
  const [, name, realm] = USER_PRINCIPAL.exec(text) ?? [];
  return name && realm ? { name, realm } : undefined;
}

/** Maps each accepted realm to the domain that holds its accounts. */
export class Realms {
  readonly #domains = new Map<string, Domain>();

  /** Throws a TypeError unless every realm has one directory. */
  constructor(domains: readonly Domain[], listed: string[]) {
    for (const domain of domains.filter(isActiveDirectory)) {
      for (const name of dnsNamesOf(domain)) this.#add(name.toUpperCase(), domain);
    }
    const others = domains.filter((domain) => !isActiveDirectory(domain));
    for (const realm of listed) {
      if (!this.domainOf(realm)) this.#add(realm, directoryFor(realm, others));
    }
    if (this.#domains.size === 0) {
      throw new TypeError(
        "realms is required, such as ['EXAMPLE.COM'], unless ldap has activeDirectory and a base that ends in dc=…",
      );
    }
  }

  get names(): string[] {
    return [...this.#domains.keys()];
  }

  /** Only Active Directory ignores the case of a realm. */
  domainOf(realm: string): Domain | undefined {
    for (const [name, domain] of this.#domains) {
      if (isActiveDirectory(domain) ? equalsIgnoringCase(name, realm) : name === realm) return domain;
    }
    return undefined;
  }

  #add(realm: string, domain: Domain): void {
    const { directory } = domain;
    const existing = this.#domains.get(realm);
    if (existing && existing !== domain)
      throw new TypeError(
        `Two strategies serve the realm ${realm}. Make them one, with a list as its baseDN.`,
      );
    if (!directory.views.for().lookup.isPossible)
      throw new TypeError(
        `A ticket brings no password, so "${directory.name}" needs bindDN and bindPassword.`,
      );
    this.#domains.set(realm, domain);
  }
}

function isActiveDirectory({ directory }: Domain): boolean {
  return directory.settings.activeDirectory !== undefined;
}

function dnsNamesOf({ directory }: Domain): string[] {
  return directory.settings.users.bases.map(dnsNameOf).filter((name) => name !== '');
}

/** Picks the only candidate, or else the one whose base DN spells the realm. */
function directoryFor(realm: string, candidates: Domain[]): Domain {
  if (candidates.length === 0) {
    throw new TypeError(
      `realms cannot add ${realm}: an Active Directory domain holds the accounts of its own realm alone. ` +
        'For a trusted domain, make a strategy and join the two with ldapDomains.',
    );
  }
  const spellsRealm = (domain: Domain): boolean =>
    dnsNamesOf(domain).some((name) => equalsIgnoringCase(name, realm));
  const [only, rival] = candidates.length === 1 ? candidates : candidates.filter(spellsRealm);
  if (only && !rival) return only;
  throw new TypeError(
    `It is unclear which directory holds the realm ${realm}. ` +
      "Give that directory's own strategy to a NegotiateStrategy with another name.",
  );
}
