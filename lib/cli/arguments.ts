import { parseArgs } from 'node:util';

export const USAGE = `Usage: passport-ldap-pooled check <url> [options]

Tries each step of an LDAP login, and explains what fails. Given only the
server's address, it finds the other settings and prints them ready to paste.
It changes nothing in the directory.

Options:
  --bind-dn <dn>   The service account. Its password comes from
                   LDAP_BIND_PASSWORD, or else from a hidden prompt.
  --user <name>    A user to look for, by the name that they would type.
  --login          Also try that user's password, which comes from
                   LDAP_USER_PASSWORD, or else from a hidden prompt.
  --group <group>  A group to check, by its name or DN. May be repeated.
  --ca <file>      The certificate of the CA that signed the server's.
  --system-cas     Trust the CAs that this machine trusts.
  --starttls       Encrypt an ldap:// connection before sending a password.
  --json           Print the findings and the settings as JSON.
  -h, --help       Print this text.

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
  starttls: { type: 'boolean' },
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const;

export interface Command {
  url: string;
  bindDN: string | undefined;
  username: string | undefined;
  logsIn: boolean;
  groups: string[];
  ca: string | undefined;
  trustsSystem: boolean;
  startsTls: boolean;
  isJson: boolean;
}

/** `undefined` asks for the usage. Errors quote no value, since a password may have been put among them. */
export function parseCommand(args: string[]): Command | undefined {
  for (const token of parseArgs({ args, options: OPTIONS, strict: false, tokens: true }).tokens) {
    if (token.kind !== 'option' || Object.hasOwn(OPTIONS, token.name)) continue;
    const isPassword = /^w$|pass|pw/i.test(token.name);
    throw new Error(
      `There is no option ${token.rawName}.${isPassword ? ' Passwords come from the environment or a prompt, where others cannot see them.' : ''}`,
    );
  }
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const [verb, url, extra] = positionals;
  if (values.help === true || verb === 'help' || args.length === 0) return undefined;

  if (verb !== 'check') throw new Error('The one command is "check", as in: check ldaps://ldap.example.com');
  if (!url) throw new Error("Give the server's address, as in: check ldaps://ldap.example.com");
  if (extra !== undefined)
    throw new Error('There are too many arguments. Put a value that has spaces in quotes.');
  if (!url.includes('://'))
    throw new Error('Begin the address with ldaps:// or, for port 389, with ldap:// and add --starttls.');
  const [empty] = Object.entries(values).find(([, value]) => [value].flat().includes('')) ?? [];
  if (empty) throw new Error(`--${empty} is empty. Is a shell variable missing?`);

  const {
    'bind-dn': bindDN,
    user: username,
    login = false,
    group = [],
    ca,
    starttls = false,
    json = false,
  } = values;
  if (login && !username) throw new Error('--login needs --user.');
  const isPlain = /^\s*ldap:/i.test(url);
  const trustsSystem = values['system-cas'] === true;
  if ((ca !== undefined || trustsSystem) && isPlain && !starttls)
    throw new Error('A CA needs an encrypted connection: write ldaps://, or add --starttls.');
  return {
    url,
    bindDN,
    username,
    logsIn: login,
    groups: group,
    ca,
    trustsSystem,
    startsTls: starttls && isPlain,
    isJson: json,
  };
}
