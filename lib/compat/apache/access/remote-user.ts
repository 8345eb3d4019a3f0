import type { Profile, Rule } from '../../../index';
import type { AuthLdapSettings } from '../directives/auth-ldap';
import type { UserTest } from '../directives/providers';

/** As in Apache, AuthLDAPRemoteUserAttribute counts only if the URL fetches it. */
export function remoteUserAttribute({ url, remoteUserAttribute }: AuthLdapSettings): string | undefined {
  return url?.attributes.find((name) => name === remoteUserAttribute);
}

export function remoteUser(profile: Profile, ldap: AuthLdapSettings): string {
  const attribute = remoteUserAttribute(ldap);
  const value = attribute === undefined ? '' : valueOf(profile, attribute);
  return value || (ldap.remoteUserIsDN ? profile.dn : profile.username);
}

/** `Require user` is about whatever REMOTE_USER holds. The directory compares, so no spelling slips past a `not`. */
export function toRule(test: UserTest, ldap: AuthLdapSettings, finder: AuthLdapSettings): Rule {
  if (test.kind === 'valid-user') return 'valid-user';
  if (test.kind === 'ldap') {
    // ldap-user is about the section's login attribute, even if a provider found the user by another.
    const [own = 'uid', found = 'uid'] = [ldap, finder].map(({ url }) => url?.attributes[0]);
    const names = typeof test.rule === 'object' && 'user' in test.rule ? test.rule.user : undefined;
    return names && own !== found ? { attribute: { [own]: names } } : test.rule;
  }
  const attribute = remoteUserAttribute(ldap);
  if (attribute) return { attribute: { [attribute]: test.names } };
  return ldap.remoteUserIsDN ? { dn: test.names } : { user: test.names };
}

export type Variables = Record<string, string>;

/** Makes the function that sets one variable for each attribute in the URL, such as AUTHENTICATE_MAIL. */
export function variableSetter(
  { url }: AuthLdapSettings,
  prefix: string,
): (variables: Variables, profile: Profile) => void {
  const names = url?.attributes.map((name) => [prefix + name.toUpperCase(), name] as const) ?? [];
  return (variables, profile) => {
    for (const [variable, attribute] of names) variables[variable] = valueOf(profile, attribute);
  };
}

function valueOf({ attributes }: Profile, name: string): string {
  const values = (Object.hasOwn(attributes, name) ? attributes[name] : undefined) ?? [];
  return values.map((value) => (typeof value === 'string' ? value : value.toString('base64'))).join('; ');
}
