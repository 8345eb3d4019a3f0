import { LdapPooledStrategy, type StrategyOptions } from '../index';
import type { Command } from './arguments';
import { configuration } from './configuration';
import { readPassword } from './password';
import { report } from './report';

/** Runs the diagnosis and prints it. Resolves to whether it passed. */
export async function check(command: Command): Promise<boolean> {
  const { url, bindDN, username, logsIn, groups, ca, trustsSystem, startsTls, isJson } = command;
  const tls = {
    ...(startsTls && { mode: 'starttls' as const }),
    ...(ca && { ca }),
    ...(trustsSystem && { systemCAs: true }),
  };
  const link: StrategyOptions = { url, ...(Object.keys(tls).length > 0 && { tls }) };
  await new LdapPooledStrategy(link).close(); // a wrong URL or file should not cost the typing of a password

  const bindPassword = bindDN && (await readPassword('LDAP_BIND_PASSWORD', bindDN));
  const password = logsIn && username ? await readPassword('LDAP_USER_PASSWORD', username) : undefined;
  // As a function, a flawed password is a finding and not a process warning as well.
  const ldap = new LdapPooledStrategy({
    ...link,
    ...(bindPassword && { bindDN, bindPassword: () => bindPassword }),
  });
  try {
    const { ok, findings, discovered } = await ldap.diagnose({ username, password, groups, discover: true });
    const options = { ...link, ...(bindDN && { bindDN }), ...discovered };
    const { isTTY, columns } = process.stdout;
    const screen = { width: isTTY ? columns : 0, hasColors: isTTY && process.stdout.hasColors() };
    const text = isJson
      ? `${JSON.stringify({ ok, findings, ...(ok && { options }) }, undefined, 2)}\n`
      : report(findings, screen) + (ok ? configuration(options, groups) : '');
    process.stdout.write(text);
    return ok;
  } finally {
    await ldap.close();
  }
}
