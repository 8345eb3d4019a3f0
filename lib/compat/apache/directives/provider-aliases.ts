import { literalScope } from '../paths/scope';
import type { Directive } from '../syntax/parse';
import { argumentsOf, wrong } from '../syntax/words';
import { defaultAuthLdap } from './auth-ldap';
import { type Provider, readSection, type SectionContext } from './section';

/** Reads `<AuthnProviderAlias ldap name>` into `aliases`. A faulty one is entered too, so that its uses are no further problems. */
export function addProviderAlias(
  source: Directive,
  aliases: Map<string, Provider>,
  context: SectionContext,
): void {
  const expected = 'ldap and a name';
  const [base, name] = argumentsOf(source, expected, 2);
  if (!name) throw wrong(source, `takes ${expected}.`);
  if (aliases.has(name) || name.toLowerCase() === 'ldap')
    throw wrong(source, `needs a name of its own, and "${name}" is taken.`);
  aliases.set(name, { ldap: defaultAuthLdap(source) });
  if (base.toLowerCase() !== 'ldap')
    throw wrong(source, 'supports only ldap. Move the other users into the directory.');

  const [section] = readSection(source, literalScope('url', '/'), context);
  if (!section || section.isFlawed) return;
  const { settings, requirement } = section;
  const { ldap, route } = settings;
  if (!ldap?.url) throw wrong(source, 'needs an AuthLDAPURL.');
  aliases.set(name, { ldap, route });
  if (requirement.parts.length > 0 || settings.hostAccess)
    context.warn(
      source,
      `Rules in ${source.name} have no effect, as in Apache. Move them to the section that they are to guard.`,
    );
}
