import { randomUUID } from 'node:crypto';
import { restrict } from '../config/user-filter';
import { hasCode, messageOf } from '../common/errors';
import { NO_ATTRIBUTES } from '../ldap/messages/requests';
import { ResultCode } from '../ldap/messages/results';
import { assertSearched } from '../pool/operations/answers';
import type { FoundEntry } from '../pool/operations/bound-client';
import { anyLoginFilter, type Lister, whyNoUsers } from '../status/census';
import { quoteSome } from './findings';
import { adviceFor, locateUser, locateUsers, type Place, urlFor, wantsActiveDirectory } from './locate';
import type { Visit } from './visit';

const IF_ANONYMOUS = 'The server may hide its entries from anonymous searches: set bindDN and bindPassword.';

/** Checks the base, the login attribute and the filter. Resolves to the named user's entry, or without a name to any user's. */
export async function findUser(visit: Visit, username: string | undefined): Promise<FoundEntry | undefined> {
  if (visit.discovered) await discover(visit, username);
  if (!(await checkBases(visit, username)) || !(await checkFilter(visit, username))) return undefined;
  return username === undefined ? anyUser(visit) : namedUser(visit, username);
}

async function locate(visit: Visit, username: string | undefined): Promise<Place | undefined> {
  return (username === undefined ? undefined : await locateUser(visit, username)) ?? locateUsers(visit);
}

/** Fills in only the options that were left out. A wrong option that was given stays an error. */
async function discover(visit: Visit, username: string | undefined): Promise<void> {
  const { given, settings } = visit;
  const { bases, urlAttributes, loginAttribute } = settings.users;
  const lacksBase = !given.baseDN && bases[0] === '';
  const lacksAttribute = urlAttributes.length === 0 && !given.userFilter;
  const found = await locate(visit, username);
  if (!found) return;

  const place = {
    ...found,
    base: lacksBase ? found.base : undefined,
    attribute: lacksAttribute ? found.attribute : loginAttribute,
  };
  const isDomain = wantsActiveDirectory(visit, place) && !given.activeDirectory;
  if (lacksBase || lacksAttribute) visit.adopt({ url: urlFor(visit, place) });
  if (isDomain && visit.settings.users.loginAttribute === 'sAMAccountName')
    visit.adopt({ activeDirectory: true });
}

async function checkBases(visit: Visit, username: string | undefined): Promise<boolean> {
  const { findings, settings, client, trees } = visit;
  const { bases, scope, filterFor } = settings.users;
  const search = { scope, attributes: NO_ATTRIBUTES, derefAliases: settings.derefAliases, sizeLimit: 2 };
  for (const base of bases) {
    try {
      const filter = filterFor(username ?? `no-such-user-${randomUUID()}`);
      const { result, entries } = await client.search({ ...search, base, filter });
      if (entries.length === 0) assertSearched(result, base, 'url and baseDN');
    } catch (error) {
      const isMisplaced = base === '' || hasCode(error, 'BAD_BASE') || hasCode(error, 'REFERRAL_FAILED');
      const advice = isMisplaced && adviceFor(visit, await locate(visit, username));
      const noUsers = settings.service ? 'No user is visible there: let bindDN read them.' : IF_ANONYMOUS;
      findings.add(
        'base',
        'error',
        base === '' && (advice || hasCode(error, 'BAD_BASE'))
          ? 'url names no base to search under.'
          : messageOf(error),
        isMisplaced && trees.length > 0 && `The server holds ${quoteSome(trees)}.`,
        isMisplaced && (advice ?? noUsers),
      );
      return false;
    }
  }
  if (bases.includes('') && !trees.includes('')) {
    const advice = adviceFor(visit, await locate(visit, username));
    findings.add(
      'base',
      'warning',
      'url names no base, so logins search the whole server, its own accounts included.',
      advice,
    );
  } else findings.add('base', 'ok', `Users are looked for under ${quoteSome(bases)}.`);
  return true;
}

async function checkFilter(visit: Visit, username: string | undefined): Promise<boolean> {
  const { findings, settings, client } = visit;
  const list: Lister = async (search) => {
    const found = await client.search(search).catch(() => undefined);
    if (!found) return undefined;
    const isComplete = found.result.code === ResultCode.success && !found.gap;
    return found.entries.length > 0 || isComplete ? found.entries : undefined;
  };
  const isFound =
    username !== undefined && (await visit.sources.finder.allNamed(client, username)).length > 0;
  const problem = isFound ? undefined : await whyNoUsers(settings, list);
  if (!problem) return true;

  const place = await locate(visit, username);
  const advice = place && !isAsConfigured(visit, place) ? adviceFor(visit, place) : undefined;
  const step = problem.code === 'BAD_BASE' ? 'base' : 'login attribute';
  if (step === 'base') findings.all.pop(); // The base's "ok" would contradict this error.
  findings.add(step, 'error', problem.message, advice, !place && !settings.service && IF_ANONYMOUS);
  return false;
}

/** Whether logins already search this place. If they do, only the filter can keep the user out. */
function isAsConfigured(
  { settings, sources, isActiveDirectory }: Visit,
  { base, attribute, dn }: Place,
): boolean {
  const isInScope = dn === undefined ? settings.users.scope === 'sub' : sources.finder.isInScope(dn);
  const isFalseDomain = settings.activeDirectory !== undefined && !isActiveDirectory;
  return base === undefined && attribute === settings.users.loginAttribute && isInScope && !isFalseDomain;
}

const filterOf = ({ settings: { users } }: Visit): string => restrict(users.nameFilter, users.restrictions);

async function anyUser(visit: Visit): Promise<FoundEntry | undefined> {
  const { findings, settings, client, sources } = visit;
  const { users, derefAliases } = settings;
  const search = {
    scope: users.scope,
    filter: anyLoginFilter(settings),
    attributes: sources.finder.attributes,
    derefAliases,
    sizeLimit: 1,
  };
  for (const base of users.bases) {
    const entry = (await client.search({ ...search, base }).catch(() => undefined))?.entries[0];
    if (!entry) continue;
    findings.add('login attribute', 'ok', `Users are found by ${filterOf(visit)}, such as "${entry.dn}".`);
    return entry;
  }
  findings.add(
    'login attribute',
    'warning',
    `The server lists no users, so ${filterOf(visit)} is untried. Give a username to try it.`,
    !settings.service && IF_ANONYMOUS,
  );
  return undefined;
}

/** Whether a name has a prefix or suffix under which this domain does not look for its own accounts. */
async function isOfAnotherDomain({ sources, client }: Visit, username: string): Promise<boolean> {
  const { spellings } = sources.finder;
  if (!spellings || ['', username.trim()].includes(spellings.accountOf(username))) return false;
  const meanings = await spellings.meanings(client, username);
  return meanings.every(({ domainDN }) => domainDN === undefined);
}

async function namedUser(visit: Visit, username: string): Promise<FoundEntry | undefined> {
  const { findings, settings, client, sources } = visit;
  const found = await sources.finder.allNamed(client, username);
  const [entry, second] = found;
  if (entry && !second) {
    findings.add('login attribute', 'ok', `Users are found by ${filterOf(visit)}.`);
    return entry;
  }
  if (second) {
    const dns = quoteSome(found.map(({ dn }) => dn));
    findings.add(
      'user',
      'error',
      `"${username}" cannot log in, since several entries have that name: ${dns}.`,
      'Narrow the base or the filter in url.',
    );
    return undefined;
  }

  const place = await locateUser(visit, username);
  const missed = `${filterOf(visit)} does not find "${username}".`;
  if (!place && (await isOfAnotherDomain(visit, username))) {
    findings.add(
      'user',
      'error',
      `"${username}" names another domain than this one, and one strategy serves one domain, even with a trust.`,
      'Make a strategy for that domain, and join the two with ldapDomains.',
      !username.includes('\\') &&
        'If the suffix is one of this domain, check the spelling and activeDirectory.upnSuffixes.',
    );
  } else if (!place) {
    const advice = settings.service ? 'Check the spelling, and that bindDN may see the user.' : IF_ANONYMOUS;
    findings.add('user', 'error', missed, 'Nobody else on the server goes by that name either.', advice);
  } else {
    const advice = isAsConfigured(visit, place)
      ? 'The rest of the filter keeps that entry out: check it in url and userFilter.'
      : adviceFor(visit, place);
    findings.add('user', 'error', missed, `That is the ${place.attribute} of "${place.dn ?? ''}".`, advice);
  }
  return undefined;
}
