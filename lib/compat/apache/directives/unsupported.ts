import type { Directive } from '../syntax/words';

const OWN_MIDDLEWARE = 'Do this in your own middleware or in the proxy, and remove the line.';

/** Directives that control access and that the router cannot enforce. `text` matches their arguments. */
const UNSUPPORTED: [name: RegExp, text: RegExp, advice: string][] = [
  [
    /^allowoverride(?:list)?$/,
    /\b(?:all|auth\w*|limit|require|order|allow|deny|satisfy)\b/i,
    '.htaccess files are not looked for. Set it to None, and Include each one in a <Directory> for its folder.',
  ],
  [/^auth(?:user|group)file$/, /^/, 'Move its users and groups into the directory, and remove the line.'],
  [
    /^auth(?:z(?:ldap|user|groupfile|dbm|owner|default)|ldap)authoritative$|^authldapenabled$/,
    /^/,
    'Apache 2.4 removed it. Any one Require may grant there, so check that the rules mean that, and remove the line.',
  ],
  [/^use$/, /^/, 'Write the macro out.'],
  [/^error$/, /^/, 'Apache stops here too. Mend what it reports.'],
  [/^regexdefaultoptions$/, /^/, 'Remove it, and begin a pattern with (?i) to ignore case.'],
  [/^remoteip/, /^/, `Set Express's "trust proxy" in its place, and remove the line.`],
  [/^sslverifyclient$/, /require|\bon\b/i, OWN_MIDDLEWARE],
  [/^(?:sslrequire(?:ssl)?|allowmethods|secrule|secaction)$/, /^/, OWN_MIDDLEWARE],
  [/^rewriterule$/, /[[,]\s*(?:f|forbidden|g|gone|r(?:edirect)?=[45]\d\d)\s*[\],]/i, OWN_MIDDLEWARE],
  [
    /^rewritecond$/,
    /\b(?:(?:conn_)?remote_(?:addr|host|user)|ssl_client_|authenticate_)|\s["'!]*-R\s/i,
    OWN_MIDDLEWARE,
  ],
  [/^redirect(?:match)?$/, /^["']?(?:[45]\d\d|gone)\b/i, OWN_MIDDLEWARE],
  [/^(?:lua|perl|python|wsgi).*(?:access|auth(?!orization)|checkuser)/, /^/, OWN_MIDDLEWARE],
  [/^(?:anonymous|oidc|mellon|shib|gssapi|krb|cas(?!e))/, /^/, OWN_MIDDLEWARE],
  [
    /^<?(?:auth|ldap|require)/,
    /^/,
    'Check its spelling. Only Basic logins against LDAP are supported, so anything else belongs in your own middleware.',
  ],
];

/** A misspelling of one of these names is an error. Ignoring it as another module's directive would drop a rule. */
const GUARDED_NAMES = 'Require Satisfy Order Allow Deny Include IncludeOptional AuthType'.split(' ');

/** What to do about a directive that the router does not know, if ignoring it could let someone in. */
export function adviceOn({ key, text }: Directive): string | undefined {
  const advice = UNSUPPORTED.find(([name, value]) => name.test(key) && value.test(text))?.[2];
  if (advice) return advice;
  const meant = GUARDED_NAMES.find((name) => isOneTypoApart(key, name.toLowerCase()));
  return meant && `Did you mean ${meant}?`;
}

/** Whether one letter is added, dropped or changed, or two are swapped. */
function isOneTypoApart(typed: string, name: string): boolean {
  if (typed === name) return false;
  let at = 0;
  while (typed[at] === name[at]) at++;
  const [left, right] = [typed.slice(at), name.slice(at)];
  const swapped = left.charAt(1) + left.charAt(0) + left.slice(2);
  return [left.slice(1), swapped].includes(right) || [left, left.slice(1)].includes(right.slice(1));
}
