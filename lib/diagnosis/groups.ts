import { type GroupProblem, inspectGroup } from '../directory/groups/inspect';
import { groupingFor } from '../directory/groups/listing';
import { groupsNamed, isGroupName, nameProblem } from '../directory/groups/names';
import { isDN } from '../ldap/syntax/dn';
import { ResultCode } from '../ldap/messages/results';
import type { BoundClient } from '../pool/operations/bound-client';
import { literal, quoteSome } from './findings';
import { groupsUnder, nameIn, findByName, suggestGroup } from './group-advice';
import { commonFolder } from './locate';
import { type Candidate, tryRule } from './rules';
import type { DiagnosisRun } from './run';

/** A group from a mounted rule or from the caller. */
export interface WantedGroup {
  group: string;
  isNegated: boolean;
  /** Set if the caller named the group, and so expects the user to be in it. */
  isExpected?: boolean;
}

const clientOf = ({ settings, server, client }: DiagnosisRun): BoundClient =>
  settings.searchAsUser ? server.clientAs() : client;

/** With `discover`, sets `groups.baseDN` to the folder that holds the groups which are given by name. */
export async function discoverGroupBase(run: DiagnosisRun, wanted: WantedGroup[]): Promise<void> {
  if (!run.discovered || run.settings.groups.baseDN !== undefined) return;
  const found: string[] = [];
  for (const { group } of wanted)
    if (isGroupName(group)) found.push(...(await findByName(run, clientOf(run), group)));
  const baseDN = commonFolder(found);
  if (baseDN !== undefined) run.adopt({ groups: { baseDN } });
}

export async function checkGroup(
  run: DiagnosisRun,
  wanted: WantedGroup,
  candidate: Candidate | undefined,
): Promise<void> {
  const { findings } = run;
  const dn = await findGroup(run, wanted.group);
  if (dn === undefined) return;
  const problem = await inspect(run, dn);
  const trial = candidate && (await tryRule(run, { group: dn }, candidate));

  // A server may allow a compare on a group that it hides from searches.
  const mayWork =
    problem &&
    ['hidden', 'missing'].includes(problem.kind) &&
    (trial?.isMet === true || (await allowsCompare(run, dn)));
  if (problem && !mayWork) findings.add('group', 'error', problem.message, await adviceOn(run, problem, dn));
  else if (trial?.failure) findings.add('group', 'error', trial.failure);
  else if (problem)
    findings.add(
      'group',
      wanted.isNegated ? 'error' : 'warning',
      `"${dn}" can be tested but not searched, which nested groups and "not" need. Let bindDN search it and its members.`,
    );
  else if (trial?.doubt) findings.add('group', wanted.isNegated ? 'error' : 'warning', trial.doubt);
  else if (!trial || candidate.name === undefined)
    findings.add('group', 'ok', `"${dn}" is a group that rules can use.`);
  else {
    const level = !trial.isMet && wanted.isExpected ? 'warning' : 'ok';
    findings.add('group', level, `"${candidate.name}" is ${trial.isMet ? '' : 'not '}in "${dn}".`);
  }
}

/** Resolves to the DN, or adds a finding that says why there is none. */
async function findGroup(run: DiagnosisRun, group: string): Promise<string | undefined> {
  if (isDN(group)) return group;
  const { findings, settings } = run;
  if (!isGroupName(group)) {
    findings.add(
      'group',
      'error',
      `"${group}" is not a DN, such as "cn=admins,ou=groups,dc=example,dc=com".`,
    );
    return undefined;
  }
  const client = clientOf(run);
  const { baseDN } = settings.groups;
  const found = baseDN
    ? await groupsNamed(client, settings.groups, baseDN, group)
    : await findByName(run, client, group);
  if (found.length === 1 && baseDN) return found[0];

  if (found.length === 1) {
    const folder = literal(commonFolder(found) ?? '');
    findings.add(
      'group',
      'error',
      `To write "${group}" for ${quoteSome(found)}, set groups.baseDN to ${folder}.`,
    );
  } else {
    const problem = nameProblem(group, baseDN ?? run.trees.join('" or "'), found);
    findings.add('group', 'error', problem, found.length === 0 && (await suggestGroup(run, client, group)));
  }
  return undefined;
}

async function inspect(run: DiagnosisRun, dn: string): Promise<GroupProblem | undefined> {
  const { settings } = groupingFor(run.settings, await run.server.dialect());
  const problem = await inspectGroup(clientOf(run), settings, dn, run.settings.derefAliases);
  if (!problem?.attributes || !run.discovered || run.given.groups?.attributes) return problem;
  run.adopt({ groups: { attributes: problem.attributes } });
  return inspectGroup(clientOf(run), run.settings.groups, dn, run.settings.derefAliases);
}

async function allowsCompare({ settings, server, client }: DiagnosisRun, dn: string): Promise<boolean> {
  if (!(await server.dialect()).trustsCompare) return false;
  const comparer = settings.compareAsUser ? server.clientAs() : client;
  for (const attribute of settings.groups.attributes) {
    const { code } = await comparer.compare({ dn, attribute, value: dn });
    if (code === ResultCode.compareFalse || code === ResultCode.compareTrue) return true;
  }
  return false;
}

async function adviceOn(run: DiagnosisRun, { kind }: GroupProblem, dn: string): Promise<string | undefined> {
  if (kind === 'missing') return suggestGroup(run, clientOf(run), nameIn(dn));
  const inside = kind === 'not-a-group' ? await groupsUnder(run, clientOf(run), [dn]) : [];
  return inside.length > 0 ? `It holds ${quoteSome(inside)}.` : undefined;
}
