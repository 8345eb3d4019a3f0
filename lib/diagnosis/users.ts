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
import type { DiagnosisRun } from './run';

const IF_ANONYMOUS = 'The server may hide its entries from anonymous searches: set bindDN and bindPassword.';

/** Checks the base, the login attribute and the filter. Resolves to the named user's entry, or without a name to any user's. */
export async function findUser(
  run: DiagnosisRun,
  username: string | undefined,
): Promise<FoundEntry | undefined> {
  if (run.discovered) await discover(run, username);
  if (!(await checkBases(run, username)) || !(await checkFilter(run, username))) return undefined;
  return username === undefined ? anyUser(run) : namedUser(run, username);
}

async function locate(run: DiagnosisRun, username: string | undefined): Promise<Place | undefined> {
  return (username === undefined ? undefined : await locateUser(run, username)) ?? locateUsers(run);
}

/** Fills in only the options that were left out. A wrong option that was given stays an error. */
async function discover(run: DiagnosisRun, username: string | undefined): Promise<void> {
  const { given, settings } = run;
  const { bases, urlAttributes, loginAttribute } = settings.users;
  const lacksBase = !given.baseDN && bases[0] === '';
  const lacksAttribute = urlAttributes.length === 0 && !given.userFilter;
  const found = await locate(run, username);
  if (!found) return;

  const place = {
    ...found,
    base: lacksBase ? found.base : undefined,
    attribute: lacksAttribute ? found.attribute : loginAttribute,
  };
  const isDomain = wantsActiveDirectory(run, place) && !given.activeDirectory;
  if (lacksBase || lacksAttribute) run.adopt({ url: urlFor(run, place) });
  if (isDomain && run.settings.users.loginAttribute === 'sAMAccountName')
    run.adopt({ activeDirectory: true });
}

async function checkBases(run: DiagnosisRun, username: string | undefined): Promise<boolean> {
  const { findings, settings, client, trees } = run;
  const { bases, scope, filterFor } = settings.users;
  const search = { scope, attributes: NO_ATTRIBUTES, derefAliases: settings.derefAliases, sizeLimit: 2 };
  for (const base of bases) {
    try {
      const filter = filterFor(username ?? `no-such-user-${randomUUID()}`);
      const { result, entries } = await client.search({ ...search, base, filter });
      if (entries.length === 0) assertSearched(result, base, 'url and baseDN');
    } catch (error) {
      const isMisplaced = base === '' || hasCode(error, 'BAD_BASE') || hasCode(error, 'REFERRAL_FAILED');
      const advice = isMisplaced && adviceFor(run, await locate(run, username));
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
    const advice = adviceFor(run, await locate(run, username));
    findings.add(
      'base',
      'warning',
      'url names no base, so logins search the whole server, its own accounts included.',
      advice,
    );
  } else findings.add('base', 'ok', `Users are looked for under ${quoteSome(bases)}.`);
  return true;
}

async function checkFilter(run: DiagnosisRun, username: string | undefined): Promise<boolean> {
  const { findings, settings, client } = run;
  const list: Lister = async (search) => {
    const found = await client.search(search).catch(() => undefined);
    if (!found) return undefined;
    const isComplete = found.result.code === ResultCode.success && !found.gap;
    return found.entries.length > 0 || isComplete ? found.entries : undefined;
  };
  const isFound = username !== undefined && (await run.sources.finder.allNamed(client, username)).length > 0;
  const problem = isFound ? undefined : await whyNoUsers(settings, list);
  if (!problem) return true;

  const place = await locate(run, username);
  const advice = place && !isAsConfigured(run, place) ? adviceFor(run, place) : undefined;
  const step = problem.code === 'BAD_BASE' ? 'base' : 'login attribute';
  if (step === 'base') findings.all.pop(); // The base's "ok" would contradict this error.
  findings.add(step, 'error', problem.message, advice, !place && !settings.service && IF_ANONYMOUS);
  return false;
}

/** Whether logins already search this place. If they do, only the filter can keep the user out. */
function isAsConfigured(
  { settings, sources, isActiveDirectory }: DiagnosisRun,
  { base, attribute, dn }: Place,
): boolean {
  const isInScope = dn === undefined ? settings.users.scope === 'sub' : sources.finder.isInScope(dn);
  const isFalseDomain = settings.activeDirectory !== undefined && !isActiveDirectory;
  return base === undefined && attribute === settings.users.loginAttribute && isInScope && !isFalseDomain;
}

const filterOf = ({ settings: { users } }: DiagnosisRun): string =>
  restrict(users.nameFilter, users.restrictions);

async function anyUser(run: DiagnosisRun): Promise<FoundEntry | undefined> {
  const { findings, settings, client, sources } = run;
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
    findings.add('login attribute', 'ok', `Users are found by ${filterOf(run)}, such as "${entry.dn}".`);
    return entry;
  }
  findings.add(
    'login attribute',
    'warning',
    `The server lists no users, so ${filterOf(run)} is untried. Give a username to try it.`,
    !settings.service && IF_ANONYMOUS,
  );
  return undefined;
}

/** Whether a name has a prefix or suffix under which this domain does not look for its own accounts. */
async function isOfAnotherDomain({ sources, client }: DiagnosisRun, username: string): Promise<boolean> {
  const { spellings } = sources.finder;
  if (!spellings || ['', username.trim()].includes(spellings.accountOf(username))) return false;
  const meanings = await spellings.meanings(client, username);
  return meanings.every(({ domainDN }) => domainDN === undefined);
}

async function namedUser(run: DiagnosisRun, username: string): Promise<FoundEntry | undefined> {
  const { findings, settings, client, sources } = run;
  const found = await sources.finder.allNamed(client, username);
  const [entry, second] = found;
  if (entry && !second) {
    findings.add('login attribute', 'ok', `Users are found by ${filterOf(run)}.`);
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

  const place = await locateUser(run, username);
  const missed = `${filterOf(run)} does not find "${username}".`;
  if (!place && (await isOfAnotherDomain(run, username))) {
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
    const advice = isAsConfigured(run, place)
      ? 'The rest of the filter keeps that entry out: check it in url and userFilter.'
      : adviceFor(run, place);
    findings.add('user', 'error', missed, `That is the ${place.attribute} of "${place.dn ?? ''}".`, advice);
  }
  return undefined;
}
