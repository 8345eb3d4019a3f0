import { parseArgs } from 'node:util';
import type { StrategyOptions } from '../index';
import { NO_PASSWORD_ARGUMENTS, parseSettings } from './settings';

const USAGE = `Usage: passport-ldap-pooled check <url or host:port> [options]

Tries each step of an LDAP login, and explains what fails. Given only the
server's address, it finds the other settings and prints them ready to paste.
For a domain, give ldaps+srv://corp.example.
It changes nothing in the directory.

Options:
  --bind-dn <dn>        The service account. Its password comes from
                        LDAP_BIND_PASSWORD, or else from a hidden prompt.
  --user <name>         A user to look for, by the name that they would type.
  --login               Also try that user's password, which comes from
                        LDAP_USER_PASSWORD, or else from a hidden prompt.
  --group <group>       A group to check, by its name or DN. May be repeated.
  --ca <file>           The certificate of the CA that signed the server's.
  --system-cas          Trust the CAs that this machine trusts.
  --cert <file>         A client certificate, if the server asks for one.
  --key <file>          Its key. A passphrase comes from LDAP_KEY_PASSPHRASE.
  --servername <name>   The name to expect in the server's certificate.
  --starttls            Encrypt an ldap:// connection before sending a password.
  --set <option=value>  Any other option of the strategy, such as
                        tls.minVersion=TLSv1.1. Repeat it to make a list.
  --json                Print the findings and the settings as JSON.
  -v, --version         Print the package's version.
  -h, --help            Print this text.

Example:
  passport-ldap-pooled check ldaps://ldap.example.com \\
    --bind-dn cn=web,dc=example,dc=com --user alice --group admins

Exit status: 0 if no step failed, 1 if one did, 2 if the command was wrong.
`;

const OPTIONS = {
  'bind-dn': { type: 'string' },
  user: { type: 'string' },
  login: { type: 'boolean' },
  group: { type: 'string', multiple: true },
  ca: { type: 'string' },
  'system-cas': { type: 'boolean' },
  cert: { type: 'string' },
  key: { type: 'string' },
  servername: { type: 'string' },
  starttls: { type: 'boolean' },
  set: { type: 'string', multiple: true },
  json: { type: 'boolean' },
  version: { type: 'boolean', short: 'v' },
  help: { type: 'boolean', short: 'h' },
} as const;

export interface Command {
  /** A URL, or the same without its scheme. */
  address: string;
  /** The strategy's options that the flags stand for, other than the service account. */
  settings: Omit<StrategyOptions, 'url'>;
  bindDN: string | undefined;
  username: string | undefined;
  logsIn: boolean;
  groups: string[];
  isJson: boolean;
}

/** Returns the text to print for --help and --version. Errors quote no value, since it may be a password. */
export function parseCommand(args: string[]): Command | string {
  for (const token of parseArgs({ args, options: OPTIONS, strict: false, tokens: true }).tokens) {
    if (token.kind !== 'option' || Object.hasOwn(OPTIONS, token.name)) continue;
    const advice = /^w$|pass|pw/i.test(token.name) ? ` ${NO_PASSWORD_ARGUMENTS}` : '';
    throw new Error(`There is no option ${token.rawName}.${advice}`);
  }
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const [verb, address, extra] = positionals;
  if (values.help === true || verb === 'help' || args.length === 0) return USAGE;
  if (values.version) return `${(require('../../package.json') as { version: string }).version}\n`;

  if (verb !== 'check') throw new Error('The one command is "check", as in: check ldaps://ldap.example.com');
  if (!address?.trim()) throw new Error("Give the server's address, as in: check ldaps://ldap.example.com");
  if (extra !== undefined)
    throw new Error('There are too many arguments. Put a value that has spaces in quotes.');
  const [empty] = Object.entries(values).find(([, value]) => [value].flat().includes('')) ?? [];
  if (empty) throw new Error(`--${empty} is empty. Is a shell variable missing?`);

  const { 'bind-dn': bindDN, user: username, login = false, group = [], json = false } = values;
  if (login && !username) throw new Error('--login needs --user.');

  const { ca, cert, key, servername, 'system-cas': systemCAs, starttls } = values;
  if (key && !cert) throw new Error('--key needs --cert.');
  const needsTls = (ca ?? cert ?? servername ?? systemCAs) !== undefined;
  if (needsTls && /^\s*ldap(?:\+srv)?:\/\//i.test(address) && !starttls)
    throw new Error('Certificates need an encrypted connection: write ldaps://, or add --starttls.');
  const mode = starttls && !/^\s*ldaps(?:\+srv)?:\/\//i.test(address) ? 'starttls' : undefined;
  const settings = parseSettings({ mode, ca, systemCAs, cert, key, servername }, values.set ?? []);
  return { address, settings, bindDN, username, logsIn: login, groups: group, isJson: json };
}
