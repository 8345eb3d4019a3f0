import { isUtf8 } from 'node:buffer';

/** One `type=value` of a DN, with the value unescaped. */
interface Assertion {
  type: string;
  value: string;
}

// A type, then a quoted value (RFC 1779, still seen in old configurations) or a plain one, then a separator.
const ASSERTION =
  / *([a-z][a-z\d-]*|\d+(?:\.\d+)+) *=(?: *"((?:[^"\\]|\\.)*)" *|((?:[^,+;"\\]|\\.)*))([,+;]|$)/isy;

/** Matches the usual kind of DN, which is folded by lowering its case, with no parsing. */
const PLAIN_DN = /^(?:(?:^|,(?<!^,))(?:uid|cn|ou|o|dc)=[\w.@-]+(?: [\w.@-]+)*)+$/i;

const LONG_TYPE_NAMES = new Map([
  ['commonname', 'cn'],
  ['2.5.4.3', 'cn'],
  ['organizationname', 'o'],
  ['2.5.4.10', 'o'],
  ['organizationalunitname', 'ou'],
  ['2.5.4.11', 'ou'],
  ['userid', 'uid'],
  ['0.9.2342.19200300.100.1.1', 'uid'],
  ['domaincomponent', 'dc'],
  ['0.9.2342.19200300.100.1.25', 'dc'],
]);

/**
 * Escapes a value for use inside a DN (RFC 4514).
 *
 * @example `cn=${escapeDN('Lee, Kim')},ou=people,dc=example,dc=com`
 */
export function escapeDN(value: string): string {
  if (typeof value !== 'string') throw new TypeError('escapeDN takes a string');
  // OpenLDAP trims a bare tab or line end from around a value, which would then name another entry.
  return value
    .replace(/[\\,+"<>;=]|^[ #]| $/g, '\\$&')
    .replace(/\p{Cc}/gu, (control) => encodeURIComponent(control).replaceAll('%', '\\'));
}

/** Splits a DN into its RDNs, leaf first. Returns `undefined` for text that is not a DN. */
export function parseDN(dn: string): Assertion[][] | undefined {
  const rdns: Assertion[][] = [];
  if (dn === '') return rdns;
  if (dn.includes('\0')) return undefined;
  let rdn: Assertion[] = [];
  ASSERTION.lastIndex = 0;
  for (;;) {
    const [, type, quoted, plain = '', separator] = ASSERTION.exec(dn) ?? [];
    const value = unescapeValue(quoted ?? trimUnescapedSpaces(plain));
    if (type === undefined || value === undefined) return undefined;
    rdn.push({ type, value });
    if (separator === '+') continue;
    rdns.push(rdn);
    if (separator === '') return rdns;
    rdn = [];
  }
}

/** A final space that follows an odd number of backslashes is escaped, and stays. */
function trimUnescapedSpaces(text: string): string {
  let end = text.length;
  while (text[end - 1] === ' ') end--;
  let backslashes = 0;
  while (text[end - 1 - backslashes] === '\\') backslashes++;
  return text.slice(0, end + (backslashes % 2)).replace(/^ +/, '');
}

function unescapeValue(text: string): string | undefined {
  if (!text.includes('\\')) return text;
  let value = '';
  for (const [piece, hex, special] of text.matchAll(/((?:\\[\da-f]{2})+)|\\([ "#+,;<=>\\])|\\|[^\\]+/gi)) {
    const bytes = hex === undefined ? undefined : Buffer.from(hex.replaceAll('\\', ''), 'hex');
    if (piece === '\\' || (bytes && !isUtf8(bytes))) return undefined;
    value += bytes?.toString() ?? special ?? piece;
  }
  return value;
}

/** Approximates LDAP's caseIgnoreMatch: letter case, Unicode form and extra spaces do not count. */
export function foldText(text: string): string {
  return text.normalize('NFKC').toLowerCase().replace(/ +/g, ' ').trim();
}

function foldAssertion({ type, value }: Assertion): string {
  const name = type.toLowerCase();
  return `${LONG_TYPE_NAMES.get(name) ?? name}=${escapeDN(foldText(value))}`;
}

function foldRDNs(dn: string): string[] | undefined {
  return parseDN(dn)?.map((rdn) => rdn.map(foldAssertion).sort().join('+'));
}

/**
 * Returns one spelling for all the ways to write a DN. Only the server knows its schema, so this may equate two entries
 * that the server keeps apart. Use it to evict, never as the key of a cached grant.
 */
export function foldDN(dn: string): string {
  if (PLAIN_DN.test(dn)) return dn.toLowerCase();
  return foldRDNs(dn)?.join(',') ?? foldText(dn);
}

export function isDN(text: string): boolean {
  return text !== '' && parseDN(text) !== undefined;
}

/** How many levels `dn` lies below `base`: 0 for the base itself, -1 when it lies elsewhere. */
export function depthBelow(dn: string, base: string): number {
  const entry = foldRDNs(dn);
  const root = foldRDNs(base);
  if (!entry || !root) return -1;
  const depth = entry.length - root.length;
  const isBelow = depth >= 0 && root.every((rdn, index) => rdn === entry[depth + index]);
  return isBelow ? depth : -1;
}

/** The DNs above `dn`, from the top of the tree down to its parent. */
export function ancestorsOf(dn: string): string[] {
  const rdns = (parseDN(dn) ?? []).map((rdn) =>
    rdn.map(({ type, value }) => `${type}=${escapeDN(value)}`).join('+'),
  );
  return rdns.slice(1).map((_, index) => rdns.slice(-1 - index).join(','));
}

/** The DNS name that the `dc=` components at the end of a DN spell; empty if it has none. */
export function dnsNameOf(dn: string): string {
  const rdns = parseDN(domainOf(dn) ?? '') ?? [];
  return rdns.map(([component]) => component?.value).join('.');
}

/** The run of `dc=` components that ends a DN, or `undefined`. */
export function domainOf(dn: string): string | undefined {
  return [...ancestorsOf(dn), dn].findLast((candidate) =>
    foldRDNs(candidate)?.every((rdn) => rdn.startsWith('dc=')),
  );
}
