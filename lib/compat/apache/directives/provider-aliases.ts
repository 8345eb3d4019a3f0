import { EVERY_URL } from '../paths/scope';
import { argumentsOf, type Directive, wrong } from '../syntax/words';
import { defaultAuthLdap } from './auth-ldap';
import { type Provider, readTest } from './providers';
import { readSection, type SectionContext } from './section';

export function isProviderAlias({ key }: Directive): boolean {
  return key === '<authnprovideralias>' || key === '<authzprovideralias>';
}

/** Adds an alias to the context and returns its settings. A faulty alias is added too, so it is reported once. */
export function readProviderAlias(source: Directive, context: SectionContext): Provider {
  const isForLogin = source.key === '<authnprovideralias>';
  const expected = isForLogin ? 'ldap and a name' : 'a kind of Require, a name and a value';
  const [base, name, value = ''] = argumentsOf(source, expected, isForLogin ? 2 : 3);
  if (!name) throw wrong(source, `takes ${expected}.`);
  const isTaken = (isForLogin ? context.aliases : context.ruleAliases).has(name);
  if (isTaken || /^(?:ldap|file|all|valid-user|local)$/i.test(name))
    throw wrong(source, `needs a name of its own, and "${name}" is taken.`);

  const provider: Provider = { ldap: defaultAuthLdap(source) };
  if (isForLogin) {
    context.aliases.set(name, provider);
    if (base.toLowerCase() !== 'ldap')
      throw wrong(source, 'supports only ldap. Move the other users into the directory.');
  } else {
    context.ruleAliases.set(name, { kind: 'all', isGranted: false });
    const test = readTest(source, base, value);
    context.ruleAliases.set(name, test.kind === 'ldap' ? { ...test, alias: provider } : test);
  }

  const [section] = readSection(source, EVERY_URL, context);
  if (!section || section.isFlawed) return provider;
  const { ldap, route, hostAccess } = section.settings;
  if ((isForLogin || ldap) && !ldap?.url) throw wrong(source, 'needs an AuthLDAPURL.');
  if (section.requirement.parts.length > 0 || hostAccess)
    context.warn(source, `Rules in ${source.name} have no effect, as in Apache. Move them to a section.`);
  return Object.assign(provider, { ldap, route });
}
