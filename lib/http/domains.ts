import { invalid, options, text } from '../config/checks';
import type { DiagnoseOptions, Diagnosis } from '../diagnosis/types';
import type { DomainUsers } from '../directory/domains/users';
import { compileWith, type Judge } from '../directory/rules/compile';
import type { Route } from '../directory/views';
import { warnOnce } from '../common/warning';
import { BaseStrategy } from './base-strategy';
import { CONTEXT, contextOf, type Domain, domainOfUser, type StrategyContext } from './context';
import { LdapPooledStrategy } from './strategy';

/** The options of `ldapDomains`. */
export interface DomainsOptions {
  /** The name for `passport.authenticate`. @defaultValue `'ldap'` */
  name?: string | undefined;
}

const domainsOptions = options({ name: text });
/** These options apply before the user's domain is known, so they come from the first strategy. */
const FORM_OPTIONS = ['credentials', 'usernameField', 'passwordField'] as const;

interface DomainsContext extends StrategyContext {
  users: DomainUsers;
}

/** A Passport strategy over several domains. `ldapDomains` makes one. */
export class LdapDomains extends BaseStrategy {
  declare protected readonly [CONTEXT]: DomainsContext;

  constructor(strategies: unknown, given: unknown) {
    super(createContext(domainsOf(strategies), domainsOptions(given, '')));
  }

  async diagnose(options: DiagnoseOptions = {}): Promise<Diagnosis> {
    const { users, domains } = this[CONTEXT];
    // Required here, so that an application that only logs users in does not load it.
    const { diagnoseDomains } = require('../diagnosis/domains') as typeof import('../diagnosis/domains');
    return diagnoseDomains(users, domains, options);
  }

  override async invalidate(usernameOrDN: string): Promise<void> {
    const claimants = this[CONTEXT].users.qualifiers.claimants(text(usernameOrDN, 'usernameOrDN'));
    const spellings = new Set([usernameOrDN, ...claimants.flatMap(({ names }) => names).filter(Boolean)]);
    await Promise.all(Array.from(spellings, (spelling) => super.invalidate(spelling)));
  }
}

/**
 * One Passport strategy for the users of several domains, with the guards, session functions and methods of a single
 * one. A password is sent for one account only, and a name that two domains hold is refused.
 *
 * @example
 * const ldap = ldapDomains([corp, partner]);
 * passport.use(ldap);
 */
export function ldapDomains(
  strategies: readonly LdapPooledStrategy[],
  options: DomainsOptions = {},
): LdapDomains {
  return new LdapDomains(strategies, options);
}

function domainsOf(strategies: unknown): StrategyContext['domains'] {
  const list: unknown[] = Array.isArray(strategies) ? strategies : [];
  const [first, ...others] = Array.from(list, (strategy, index) => {
    const context = strategy instanceof LdapPooledStrategy ? contextOf(strategy) : undefined;
    if (!context) throw invalid(`strategies[${index}]`, 'an LdapPooledStrategy', strategy);
    return context.domains[0];
  });
  if (!first) throw invalid('strategies', 'a list of LdapPooledStrategy objects', strategies);
  const domains = [first, ...others] as const;
  // A session identifies its domain by fingerprint and name, so each pair must be unique.
  const identities = new Set(domains.map(({ directory }) => `${directory.fingerprint} ${directory.name}`));
  if (identities.size < domains.length)
    throw new TypeError(
      'Two of the strategies have the same name, servers and base. Give each a name of its own.',
    );
  warnOfIgnoredFormOptions(first, others);
  return domains;
}

function warnOfIgnoredFormOptions(first: Domain, others: Domain[]): void {
  for (const { options: given, settings } of others) {
    const ignored = FORM_OPTIONS.find(
      (key) => key in given.reveal() && settings[key] !== first.settings[key],
    );
    if (ignored)
      warnOnce(
        `ldapDomains takes ${ignored} from its first strategy, and ignores that of "${settings.name}".`,
      );
  }
}

function createContext(
  domains: StrategyContext['domains'],
  { name = 'ldap' }: DomainsOptions,
): DomainsContext {
  // Required here, so that an application with one directory does not load them.
  const { nameTestsAcross } =
    require('../directory/domains/rules') as typeof import('../directory/domains/rules');
  const { DomainUsers } =
    require('../directory/domains/users') as typeof import('../directory/domains/users');
  const [first, ...others] = domains;
  const users = new DomainUsers([first.directory, ...others.map(({ directory }) => directory)]);
  const context: DomainsContext = {
    settings: { ...first.settings, name },
    domains,
    users,
    compile(rule, isMounted) {
      // A rule may query a domain other than the user's, and needs the route's overrides for that. So it is compiled
      // once for each route.
      const usual = compileWith(rule, nameTestsAcross(users, undefined, isMounted));
      const byRoute = new WeakMap<Route, Judge>();
      const judgeFor = (route: Route): Judge => {
        const judge = byRoute.get(route) ?? compileWith(rule, nameTestsAcross(users, route, false));
        byRoute.set(route, judge);
        return judge;
      };
      return (subject, route) =>
        domainOfUser(context, subject).directory.judge(subject, route ? judgeFor(route) : usual);
    },
  };
  return context;
}
