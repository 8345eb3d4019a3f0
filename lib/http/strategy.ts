import { callback } from '../config/checks';
import type { DiagnoseOptions, Diagnosis } from '../diagnosis/types';
import { Directory } from '../directory/directory';
import { Notices } from '../directory/notices';
import { compileRule } from '../directory/rules/compile';
import { noteMounted } from '../directory/rules/mounted';
import { Secret } from '../common/secret';
import { BaseStrategy } from './base-strategy';
import { CONTEXT, type Domain, type StrategyContext } from './context';
import { resolveOptions, type StrategyOptions } from './options';
import { withUserLink } from './user-links';
import { createVerifier, type Verify, type VerifyWithRequest } from './verify';

/**
 * Logs users in against an LDAP directory, over pooled connections and through a cache, and judges them by rules.
 *
 * @example
 * const ldap = new LdapPooledStrategy({ url: 'ldaps://ldap.example.com/ou=people,dc=example,dc=com?uid' });
 * passport.use(ldap);
 * app.get('/admin', passport.authenticate('ldap', { session: false }), ldap.requireGroup(adminsDN), handler);
 */
export class LdapPooledStrategy extends BaseStrategy {
  /** Throws if an option is wrong or unknown. Without `verify`, the profile is the user. */
  constructor(options: StrategyOptions & { passReqToCallback: true }, verify?: VerifyWithRequest);
  constructor(options: StrategyOptions, verify?: Verify);
  constructor(options: StrategyOptions, verify?: Verify | VerifyWithRequest) {
    super(createContext(options, verify));
  }

  async diagnose(options: DiagnoseOptions = {}): Promise<Diagnosis> {
    const [domain] = this[CONTEXT].domains;
    // Required here, so that an application that only logs users in does not load it.
    const { diagnose } = require('../diagnosis') as typeof import('../diagnosis');
    return diagnose(domain.directory, domain.options.reveal(), options);
  }
}

function createContext(options: unknown, verify: Verify | VerifyWithRequest | undefined): StrategyContext {
  const { http, directory: settings, checked } = resolveOptions(options);
  if (verify !== undefined) callback()(verify, 'verify');
  const verifier = createVerifier(verify, http.passReqToCallback);
  const directory = new Directory(http.name, settings);
  Notices.keepFor(settings);
  const domain: Domain = {
    directory,
    settings: http,
    verify: withUserLink(verifier, directory),
    options: new Secret(checked),
  };
  return {
    settings: http,
    domains: [domain],
    users: directory,
    compile(rule, isMounted) {
      const compiled = compileRule(rule, settings);
      if (isMounted) noteMounted(settings, compiled);
      return (subject) => directory.judge(subject, compiled);
    },
  };
}
