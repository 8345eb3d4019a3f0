import type { Directory } from '../directory/directory';
import type { Home } from '../directory/domains/homes';
import { ownersOfGroup } from '../directory/domains/rules';
import type { DomainUsers } from '../directory/domains/users';
import { isRefusal } from '../common/errors';
import type { Secret } from '../common/secret';
import { Findings } from './findings';
import { diagnose } from './index';
import { checkDiagnoseOptions } from './options';
import type { DiagnoseOptions, Diagnosis } from './types';
import type { GivenOptions } from './run';

/** Diagnoses each domain. A user or a group is tried only in the domain that holds it. */
export async function diagnoseDomains(
  users: DomainUsers,
  domains: readonly { directory: Directory; options: Secret<GivenOptions> }[],
  asked: DiagnoseOptions,
): Promise<Diagnosis> {
  const { username, password, groups = [], discover } = checkDiagnoseOptions(asked);
  if (discover) throw new TypeError("discover is for one strategy: call that strategy's own diagnose");
  const position = { name: 'Each of groups', isNegated: false };
  const placed = groups.map((group) => ({ group, owner: ownersOfGroup(users, group, position)[0] }));

  const findings = new Findings();
  const home =
    username === undefined ? undefined : await findings.attempt('user', () => homeOf(users, username));
  const diagnoses = domains.map(async ({ directory, options }) => {
    const user = home?.directory === directory ? { username: home.name, password } : {};
    const own = placed.filter(({ owner }) => owner === directory).map(({ group }) => group);
    return {
      name: directory.name,
      ...(await diagnose(directory, options.reveal(), { ...user, groups: own })),
    };
  });
  for (const { name, findings: found } of await Promise.all(diagnoses))
    for (const { step, level, message } of found) findings.add(step, level, `${name}:`, message);
  return { ok: !findings.hasError, findings: findings.all };
}

async function homeOf(users: DomainUsers, username: string): Promise<Home> {
  const home = await users.currentHomeOf(username);
  if (!home.obstacle) return home;
  if (!isRefusal(home.obstacle)) throw home.obstacle as Error;
  throw new Error(
    `"${username}" cannot log in, since more than one domain has that name. ` +
      'Its owners must add their domain, as in CORP\\kim.',
  );
}
