import { ACCOUNT_CLASSES, LOGIN_ATTRIBUTES, PERSON_CLASSES } from '../dialects/layout';
import { has, isOfClass } from '../dialects/group-classes';
import { ancestorsOf, depthBelow, foldDN } from '../ldap/syntax/dn';
import { and, equals, or } from '../ldap/syntax/filter';
import { type Entry, textsOf, valuesOf } from '../ldap/messages/results';
import { literal } from './findings';
import { formatHost } from '../ldap/syntax/url';
import type { DiagnosisRun } from './run';

const SAMPLE_SIZE = 200;
const MAX_MATCHES = 10;
const MAY_LOG_IN = or(isOfClass([...PERSON_CLASSES, ...ACCOUNT_CLASSES]), has('uid'));

/** A base and a login attribute that would find users. */
export interface Place {
  /** Unset if the configured bases already cover the users. */
  base?: string;
  attribute: string;
  /** The entry of the user who was asked for. */
  dn?: string;
}

const isPerson = (entry: Entry): boolean =>
  textsOf(entry, 'objectClass').some((name) =>
    PERSON_CLASSES.some((usual) => usual.toLowerCase() === name.toLowerCase()),
  );

/** The configured bases, and then the whole of the server's trees. */
function rootsOf({ settings, trees }: DiagnosisRun): { root: string; isOwn: boolean }[] {
  const own = settings.users.bases.filter(Boolean).map((root) => ({ root, isOwn: true }));
  return [...own, ...trees.map((root) => ({ root, isOwn: false }))];
}

const attributesOf = ({ settings, isActiveDirectory }: DiagnosisRun): string[] => [
  ...new Set([
    ...(isActiveDirectory ? LOGIN_ATTRIBUTES.slice(0, 1) : []),
    settings.users.loginAttribute,
    ...LOGIN_ATTRIBUTES,
  ]),
];

/** Finds the one user with this name. Each attribute has its own search, as an unknown one can void a filter. */
export async function locateUser(run: DiagnosisRun, username: string): Promise<Place | undefined> {
  for (const { root, isOwn } of rootsOf(run)) {
    for (const attribute of attributesOf(run)) {
      const filter = and(MAY_LOG_IN, equals(attribute, username));
      const found = await run.browse(root, filter, ['objectClass'], MAX_MATCHES);
      const [entry, second] = found.length > 1 ? found.filter(isPerson) : found;
      if (!entry || second) continue;
      const { dn } = entry;
      if (found.length > 1) return { base: ancestorsOf(dn).at(-1), attribute, dn };
      if (isOwn) return { attribute, dn };
      return { base: baseFor(run, root, await sample(run, root), dn), attribute, dn };
    }
  }
  return undefined;
}

/** Finds where users are, from a sample of entries. */
export async function locateUsers(run: DiagnosisRun): Promise<Place | undefined> {
  for (const { root, isOwn } of rootsOf(run)) {
    const people = await sample(run, root);
    const attribute = attributesOf(run).find((name) =>
      people.some((entry) => valuesOf(entry, name).length > 0),
    );
    if (attribute) return { base: isOwn ? undefined : baseFor(run, root, people), attribute };
  }
  return undefined;
}

async function sample(run: DiagnosisRun, root: string): Promise<Entry[]> {
  const service = foldDN(run.settings.service?.dn ?? '');
  const found = await run.browse(root, MAY_LOG_IN, attributesOf(run), SAMPLE_SIZE);
  return found.filter(({ dn }) => foldDN(dn) !== service);
}

/** The folder that holds all the users, if the sample is complete. Active Directory keeps the whole domain. */
function baseFor(
  { isActiveDirectory }: DiagnosisRun,
  root: string,
  people: Entry[],
  ...others: string[]
): string {
  if (isActiveDirectory || people.length === 0 || people.length >= SAMPLE_SIZE - 1) return root;
  return commonFolder([...people.map(({ dn }) => dn), ...others]) ?? root;
}

export function commonFolder(dns: string[]): string | undefined {
  return ancestorsOf(dns[0] ?? '').findLast((folder) => dns.every((dn) => depthBelow(dn, folder) > 0));
}

/** The option `activeDirectory` accepts both a sAMAccountName and a userPrincipalName. */
export const wantsActiveDirectory = ({ isActiveDirectory }: DiagnosisRun, { attribute }: Place): boolean =>
  isActiveDirectory && ['sAMAccountName', 'userPrincipalName'].includes(attribute);

/** The strategy's `url` with this place in it. Its filter is kept. */
export function urlFor(run: DiagnosisRun, place: Place): string | string[] {
  const { users, activeDirectory } = run.settings;
  const { base = users.bases[0] ?? '' } = place;
  const attribute = wantsActiveDirectory(run, place) ? 'sAMAccountName' : place.attribute;
  const [filter = ''] = users.restrictions.slice(activeDirectory ? 1 : 0);
  const isInScope =
    place.base === undefined && place.dn !== undefined && run.sources.finder.isInScope(place.dn);
  const scope = isInScope && users.scope !== 'sub' ? users.scope : '';
  const search = [base, [attribute, ...users.urlAttributes.slice(1)].join(), scope, filter]
    .map((part) => part.replace(/[%?]/g, encodeURIComponent))
    .join('?')
    .replace(/\?+$/, '');

  const urls = users.hosts.map((host) => `${formatHost(host)}/${search}`);
  return urls.length === 1 ? urls.join() : urls;
}

/** Says which options to change so that logins search this place. */
export function adviceFor(run: DiagnosisRun, place: Place | undefined): string | undefined {
  if (!place) return undefined;
  const { given, settings, isActiveDirectory } = run;
  const isOtherAttribute = place.attribute !== settings.users.loginAttribute;
  const more = [
    given.baseDN && place.base !== undefined && 'remove baseDN',
    given.userFilter && isOtherAttribute && `set userFilter to '(${place.attribute}={{username}})'`,
    wantsActiveDirectory(run, place) && !given.activeDirectory && 'set activeDirectory: true',
    !isActiveDirectory &&
      given.activeDirectory &&
      place.attribute !== 'sAMAccountName' &&
      'remove activeDirectory',
  ];
  return `${[`Write url: ${literal(urlFor(run, place))}`, ...more].filter(Boolean).join(', and ')}.`;
}
