import { GROUP_CLASSES, isOfClass } from '../dialects/group-classes';
import { groupsNamed } from '../directory/groups/names';
import { foldText, parseDN } from '../ldap/syntax/dn';
import { NO_ATTRIBUTES } from '../ldap/messages/requests';
import type { BoundClient } from '../pool/operations/bound-client';
import { quoteSome } from './findings';
import type { DiagnosisRun } from './run';

const MAX_BROWSED = 1000;

export const nameIn = (dn: string): string => parseDN(dn)?.[0]?.[0]?.value ?? dn;

/** The groups of this name anywhere on the server. */
export async function findByName(
  { trees, settings }: DiagnosisRun,
  client: BoundClient,
  name: string,
): Promise<string[]> {
  const found: string[] = [];
  for (const tree of trees)
    found.push(...(await groupsNamed(client, settings.groups, tree, name).catch(() => [])));
  return [...new Set(found)];
}

export async function groupsUnder(
  run: DiagnosisRun,
  client: BoundClient,
  bases: string[],
): Promise<string[]> {
  const isGroup = isOfClass([...GROUP_CLASSES, ...run.settings.groups.subGroupClasses]);
  const found: string[] = [];
  for (const base of bases)
    for (const { dn } of await run.browse(base, isGroup, NO_ATTRIBUTES, MAX_BROWSED, client)) found.push(dn);
  return [...new Set(found)];
}

/** Suggests the group that may have been meant by a name that matches none. */
export async function suggestGroup(run: DiagnosisRun, client: BoundClient, name: string): Promise<string> {
  const elsewhere = await findByName(run, client, name);
  if (elsewhere.length > 0)
    return `A group of that name is in another folder. Write ${quoteSome(elsewhere)}.`;

  const all = await groupsUnder(run, client, run.trees);
  if (all.length === 0) return 'No group at all is visible: let bindDN read the groups.';
  const ranked = all
    .map((dn) => ({ dn, distance: editDistance(foldText(name), foldText(nameIn(dn))) }))
    .sort((one, other) => one.distance - other.distance);
  const close = ranked.filter(({ distance }) => distance <= Math.max(2, name.length / 4));
  return close.length > 0
    ? `Did you mean ${quoteSome(close.map(({ dn }) => dn))}?`
    : `The groups include ${quoteSome(ranked.map(({ dn }) => dn))}.`;
}

/** How many characters must be added, dropped or replaced to turn one text into the other. */
function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let line = 0; line < from.length; line++) {
    const row = [line + 1];
    for (let column = 0; column < to.length; column++) {
      const replaced = (above[column] ?? 0) + Number(from[line] !== to[column]);
      row.push(Math.min(replaced, (above[column + 1] ?? 0) + 1, (row[column] ?? 0) + 1));
    }
    above = row;
  }
  return above[to.length] ?? 0;
}
