import { LdapPooledStrategy, type StrategyOptions } from '../index';
import { optionsToReach } from './address';
import type { Command } from './arguments';
import { configuration } from './configuration';
import { readPassword } from './password';
import { report } from './report';

/** Runs the diagnosis and prints it. Resolves to whether it passed. */
export async function check(command: Command): Promise<boolean> {
  const { bindDN, username, logsIn, groups, isJson } = command;
  const shown = await optionsToReach(command);
  const passphrase = shown.tls?.cert || shown.tls?.pfx ? process.env.LDAP_KEY_PASSPHRASE : undefined;
  const link = passphrase ? { ...shown, tls: { ...shown.tls, passphrase } } : shown;
  // The options are checked first, so that nobody types a password only to learn of a wrong URL or file.
  await new LdapPooledStrategy(link).close();

  const bindPassword = bindDN && (await readPassword('LDAP_BIND_PASSWORD', bindDN));
  const password = logsIn && username ? await readPassword('LDAP_USER_PASSWORD', username) : undefined;
  // The password is given as a function, so a flaw in it is only a finding and not a process warning too.
  const ldap = new LdapPooledStrategy({
    ...link,
    ...(bindPassword && { bindDN, bindPassword: () => bindPassword }),
  });
  try {
    const { ok, findings, discovered } = await ldap.diagnose({ username, password, groups, discover: true });
    const options: StrategyOptions = { ...shown, ...(bindDN && { bindDN }), ...discovered };
    if (discovered?.groups) options.groups = { ...shown.groups, ...discovered.groups };
    const { isTTY, columns } = process.stdout;
    const screen = { width: isTTY ? columns : 0, hasColors: isTTY && process.stdout.hasColors() };
    const text = isJson
      ? `${JSON.stringify({ ok, findings, ...(ok && { options }) }, undefined, 2)}\n`
      : report(findings, screen) + (ok ? configuration(options, groups, Boolean(passphrase)) : '');
    process.stdout.write(text);
    return ok;
  } finally {
    await ldap.close();
  }
}
