import { userTreesOf } from '../dialects/layout';
import { messageOf } from '../common/errors';
import type { Connection } from '../ldap/transport/connection';
import { depthBelow } from '../ldap/syntax/dn';
import { isServerFault } from '../ldap/transport/fault';
import { ANY_ENTRY } from '../ldap/syntax/filter';
import { type Request, searchRequest } from '../ldap/messages/requests';
import { textsOf } from '../ldap/messages/results';
import { type Address, formatAddress } from '../ldap/syntax/url';
import type { Endpoint } from '../pool/connections/endpoint';
import { SingleServerSet } from './connections';
import { type Findings, quoteSome } from './findings';

// No password is sent from this file, so it may try other TLS settings than those that were asked for.

const START_TLS = '1.3.6.1.4.1.1466.20037';
const DAY_MS = 86_400_000;
const EXPIRY_WARNING_DAYS = 30;
const OTHER_MODE_LIMIT_MS = 2000;

const read = (base: string): Request =>
  searchRequest({
    base,
    scope: 'base',
    filter: ANY_ENTRY,
    attributes: ['supportedExtension', 'namingContexts'],
    derefAliases: 'never',
  });

interface Link extends Pick<Connection, 'tlsVersion' | 'certificateExpiry'> {
  offersStartTls: boolean;
  /** The trees that the server says it holds. */
  trees?: string[];
  /** Set if the server closed the connection on an anonymous search, as a balancer with no backend does. */
  hungUp?: unknown;
}

/** Tries every server. Returns the one that the strategy is `serving` from, or else the first that answers. */
export async function checkLinks(
  sets: SingleServerSet[],
  serving: Endpoint | undefined,
  findings: Findings,
): Promise<SingleServerSet | undefined> {
  const outcomes = await Promise.all(sets.map(async (set) => ({ set, link: await tryLink(set) })));
  const open = outcomes.filter(({ link }) => typeof link !== 'string');
  const sound = open.filter(({ link }) => typeof link !== 'string' && !link.hungUp);
  const best = sound.find(({ set }) => set.endpoint.label === serving?.label) ?? sound[0] ?? open[0];

  for (const { set, link } of outcomes) {
    const { url, label, address } = set.endpoint;
    const name = address.ip ? label : url;
    if (typeof link === 'string') {
      findings.add(
        /^TLS with|refused StartTLS|certificate/.test(link) ? 'tls' : 'connection',
        best ? 'warning' : 'error',
        address.ip && `At ${address.ip}:`,
        link,
      );
      continue;
    }
    const isInUse = sets.length > 1 && set === best?.set;
    if (link.hungUp) findings.add('connection', 'warning', `${name} hung up on a question without a bind.`);
    else findings.add('connection', 'ok', `${name} answers.`, isInUse && 'It is the one in use.');
    checkTls(set, link, findings);
  }
  checkTrees(outcomes, findings);
  return best?.set;
}

/** Servers that have no tree in common are not replicas of each other. */
function checkTrees(outcomes: { set: SingleServerSet; link: Link | string }[], findings: Findings): void {
  const [first, ...others] = outcomes.flatMap(({ set, link }) =>
    typeof link !== 'string' && link.trees?.length ? { name: set.endpoint.label, trees: link.trees } : [],
  );
  if (!first) return;
  const isShared = (tree: string): boolean =>
    first.trees.some((other) => depthBelow(tree, other) >= 0 || depthBelow(other, tree) >= 0);
  const unrelated = others.find(({ trees }) => !trees.some(isShared));
  if (!unrelated) return;
  findings.add(
    'connection',
    'error',
    `${first.name} holds ${quoteSome(first.trees)}, but ${unrelated.name} holds ${quoteSome(unrelated.trees)}.`,
    'The servers in url must be replicas of one directory.',
    'Make a strategy for each domain, and join them with ldapDomains.',
  );
}

/** Resolves to a description of the problem if the connection fails. */
async function tryLink(set: SingleServerSet): Promise<Link | string> {
  const link = await probe(set).catch((error: unknown) => ({ error }));
  const failure = 'error' in link ? link.error : link.hungUp;
  const wrongPort = failure ? await explainPort(set, failure) : undefined;
  if (wrongPort !== undefined) return wrongPort;
  return 'error' in link ? messageOf(link.error) + adviceOn(link.error) : link;
}

/** Any answer shows that the server speaks LDAP. Some hang up on a read of the root DSE, so a second is tried. */
async function probe(set: SingleServerSet): Promise<Link> {
  const link = await ask(set, read(''));
  return link.hungUp ? ask(set, read('cn=no-such-entry')) : link;
}

async function ask({ endpoint, settings }: SingleServerSet, question: Request): Promise<Link> {
  const connection = await endpoint.dial();
  const { tlsVersion, certificateExpiry } = connection;
  try {
    const { entries } = await connection.send(question, settings.timeoutMs);
    const offersStartTls = entries.some((entry) => textsOf(entry, 'supportedExtension').includes(START_TLS));
    return { tlsVersion, certificateExpiry, offersStartTls, trees: entries.flatMap(userTreesOf) };
  } catch (error) {
    if (!isServerFault(error) || error.kind !== 'lost') throw error;
    return { tlsVersion, certificateExpiry, offersStartTls: false, hungUp: error };
  } finally {
    connection.close();
  }
}

const systemCodeOf = (error: unknown): string =>
  String((error as { cause?: { code?: unknown } }).cause?.code);

function adviceOn(error: unknown): string {
  if (/ENOTFOUND|EAI_AGAIN/.test(systemCodeOf(error)))
    return ' This machine cannot look that name up: check the host in url.';
  if (systemCodeOf(error) !== 'ECONNREFUSED') return '';
  return ' Nothing listens there: check the host and port in url. The usual ports are 389 for ldap:// and 636 for ldaps://.';
}

/** Finds out whether the port expects TLS where the URL has none, or the reverse. */
async function explainPort(
  { endpoint, settings }: SingleServerSet,
  failure: unknown,
): Promise<string | undefined> {
  if (adviceOn(failure) !== '') return undefined;
  const { address } = endpoint;
  const other: Address = { ...address, mode: address.mode === 'ssl' ? 'none' : 'ssl' };
  const set = new SingleServerSet(other, {
    ...settings,
    tls: { ...settings.tls, verifyServerCert: false },
    timeoutMs: OTHER_MODE_LIMIT_MS,
    connectTimeoutMs: OTHER_MODE_LIMIT_MS,
  });
  const link = await probe(set).catch(() => undefined);
  await set.close();

  const write = `Write ${formatAddress(other)} in url`;
  if (link && other.mode === 'ssl') {
    const more = address.mode === 'starttls' ? ', and leave StartTLS off' : '';
    return `Port ${address.port} expects TLS from the first byte. ${write}${more}.`;
  }
  if (!link || link.hungUp) return undefined;
  const ways = link.offersStartTls
    ? `${write} and set tls.mode to 'starttls', or use the TLS port, usually 636.`
    : `Use the TLS port, usually 636. This one offers no StartTLS either, so ${formatAddress(other)} would send passwords in clear.`;
  return `Port ${address.port} speaks plain LDAP, not ldaps://. ${ways}`;
}

function checkTls({ endpoint, settings }: SingleServerSet, link: Link, findings: Findings): void {
  const { tlsVersion, certificateExpiry, offersStartTls } = link;
  if (!tlsVersion) {
    const advice = offersStartTls
      ? "The server offers StartTLS: set tls.mode to 'starttls'."
      : 'Use ldaps:// if the server has it.';
    findings.add('tls', 'warning', `Passwords travel to ${endpoint.url} in clear.`, advice);
    return;
  }
  const daysLeft = ((certificateExpiry?.getTime() ?? Infinity) - Date.now()) / DAY_MS;
  const { verifyServerCert } = settings.tls;
  const isEnding = daysLeft < EXPIRY_WARNING_DAYS;
  findings.add(
    'tls',
    isEnding || !verifyServerCert ? 'warning' : 'ok',
    `${tlsVersion}.`,
    certificateExpiry &&
      `The certificate ${daysLeft < 0 ? 'expired' : 'expires'} on ${certificateExpiry.toISOString().slice(0, 10)}.`,
    isEnding && 'Have it renewed.',
    !verifyServerCert &&
      'It is not verified, so anyone on the way can read passwords: set tls.ca, and remove tls.verifyServerCert.',
  );
}
