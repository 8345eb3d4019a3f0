import type { Request } from 'express';
import { Strategy } from 'passport-strategy';
import { callback, check, isText, listOf, options, text } from '../config/checks';
import { contextOf } from '../http/context';
import type { BaseStrategy } from '../http/base-strategy';
import { keytabAcceptor } from './keytab';
import { Realms } from './realms';
import { SignOn, type SignOnSettings } from './sign-on';
import type { Accept } from './tokens';

/** The options of `NegotiateStrategy`. */
export interface NegotiateOptions {
  /** An `LdapPooledStrategy` or `ldapDomains(…)`. Its `verify`, guards and sessions apply to ticket logins too. */
  ldap: BaseStrategy;
  /** The SPN, with `@` for its slash and no realm, such as `'HTTP@web.corp.example'`. Required without `accept`. */
  service?: string | undefined;
  /** The Kerberos realms whose users the directory holds. An Active Directory domain's own realm is implied. */
  realms?: string | readonly string[] | undefined;
  /** Checks tokens in place of the `kerberos` package, as with SSPI on Windows. */
  accept?: Accept | undefined;
  /** The name for `passport.authenticate`. @defaultValue `'negotiate'` */
  name?: string | undefined;
}

const ldapStrategy = check('an LdapPooledStrategy or ldapDomains(…)', (value) => Boolean(contextOf(value)));
const serviceName = check<string>(
  "a service and a host, with no realm, such as 'HTTP@web.corp.example'",
  (value) => isText(value) && /^[^@/\s]+@[^@/\s]+$/.test(value),
);
const realmName = check<string>(
  "one realm, such as 'EXAMPLE.COM'",
  (value) => isText(value) && !/[@\s,*]/.test(value),
);
const negotiateOptions = options({
  ldap: ldapStrategy,
  service: serviceName,
  realms: listOf(realmName),
  accept: callback<Accept>(),
  name: text,
});

// A symbol key, because Passport runs a strategy through Object.create, which hides #private members.
const SETTINGS = Symbol('settings');

/**
 * Logs a browser in by its Kerberos ticket (RFC 4559), as the directory user whom the ticket names.
 *
 * @example
 * passport.use(new NegotiateStrategy({ ldap, service: 'HTTP@web.corp.example' }));
 * app.use('/login', passport.authenticate(['negotiate', 'ldap'], { successRedirect: '/', failWithError: true }));
 */
export class NegotiateStrategy extends Strategy {
  /** The name for `passport.authenticate`. */
  name: string;
  declare private readonly [SETTINGS]: SignOnSettings;

  /** Throws if an option is wrong or unknown, or if the `kerberos` package is needed and missing. */
  constructor(options: NegotiateOptions) {
    super();
    const { ldap, service, realms = [], accept, name = 'negotiate' } = negotiateOptions(options, '');
    const context = contextOf(ldap);
    if (!context) throw new TypeError('ldap is required: an LdapPooledStrategy or ldapDomains(…)');
    const settings: SignOnSettings = {
      context,
      realms: new Realms(context.domains, realms),
      accept: accept ?? keytabAcceptor(serviceName(service, 'service')),
    };
    this.name = name;
    Object.defineProperty(this, SETTINGS, { value: settings });
    for (const { directory } of context.domains) directory.markInUse();
  }

  /** Called by Passport. */
  override authenticate(req: Request, options?: object): void {
    new SignOn(this, this[SETTINGS], req, options).run();
  }
}
