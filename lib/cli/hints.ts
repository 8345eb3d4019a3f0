// Findings name the strategy's options. A hint says how to give such an option on the command line.

const OPTION =
  /(?<![\w./-])(?:(?:tls|groups|referrals|activeDirectory|pool|watch)(?:\.[a-zA-Z]+)+|idAttribute|userFilter|connectTimeoutMs|timeoutMs|(?<=[Ss]et )(?:dialect|activeDirectory))(?![\w-]|\.\w|:\d)/g;

/** Every other option is given with --set. */
const OWN_FLAGS = new Map([
  ['tls.ca', '--ca <file>'],
  ['tls.systemCAs', '--system-cas'],
  ['tls.cert', '--cert <file>'],
  ['tls.key', '--key <file>'],
  ['tls.servername', '--servername <name>'],
  ['tls.mode', '--starttls'],
  ['tls.passphrase', 'LDAP_KEY_PASSPHRASE'],
]);

/** No flag can give these: one is an object, and the other a secret. */
const ONLY_IN_A_PROGRAM = ['tls.secureContext', 'tls.nss.password'];

const OTHER_HINTS: [RegExp, string][] = [
  [/set bindDN|bindDN is not/i, '--bind-dn <dn> for bindDN'],
  [/bindPassword (?:ends|begins|holds|is)/, 'LDAP_BIND_PASSWORD or the prompt for bindPassword'],
  [/Give a username/, '--user <name> for the username'],
];

/** Lines to print after these messages. Empty if they name no option. */
export function flagHints(messages: string[]): string {
  // Quoted text is a name from the directory or the user, and is never an option.
  const advice = messages.map((message) => message.replace(/"[^"]*"/g, '')).join('\n');
  const hints = [
    ...Array.from(new Set(advice.match(OPTION)), (option) => `${wayToGive(option)} for ${option}`),
    ...OTHER_HINTS.filter(([pattern]) => pattern.test(advice)).map(([, hint]) => hint),
  ];
  return hints.length > 0 ? `With this command, use:\n${hints.map((hint) => `  ${hint}\n`).join('')}` : '';
}

function wayToGive(option: string): string {
  if (ONLY_IN_A_PROGRAM.includes(option)) return 'no flag, but ldap.diagnose() in a program,';
  return OWN_FLAGS.get(option) ?? `--set ${option}=<value>`;
}
