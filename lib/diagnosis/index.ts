import type { ServiceAccount } from '../config/directory-settings';
import type { Directory } from '../directory/directory';
import { Notices } from '../directory/notices';
import type { CompiledRule } from '../directory/rules/compile';
import { mountedRules } from '../directory/rules/mounted';
import { surveyWatch } from '../directory/watch/survey';
import { LdapError } from '../common/errors';
import { currentPassword } from '../pool/identities/service-bind';
import { Secret } from '../common/secret';
import { checkAccount, checkPassword, type Credentials } from './account';
import { SingleServer } from './connections';
import { Findings } from './findings';
import { checkGroup, discoverGroupBase, type WantedGroup } from './groups';
import { checkLinks } from './link';
import { checkDiagnoseOptions } from './options';
import { type Candidate, checkGroupList, checkRule } from './rules';
import { checkServer, checkServiceAccount } from './server';
import { adviceOnDomains, findServers } from './servers';
import type { DiagnoseOptions, Diagnosis } from './types';
import { findUser } from './users';
import { type GivenOptions, DiagnosisRun } from './run';

/** What a diagnosis is to try. */
interface Plan {
  username: string | undefined;
  credentials: Credentials | undefined;
  groups: WantedGroup[];
  rules: CompiledRule[];
}

/** Tries each step of a login. It rejects only if `asked` is invalid; any other failure is a finding. */
export async function diagnose(
  directory: Directory,
  given: GivenOptions,
  asked: DiagnoseOptions,
): Promise<Diagnosis> {
  await directory.setAsideIfUnused();
  const { username, password, groups = [], discover = false } = checkDiagnoseOptions(asked);
  const rules = mountedRules(directory.settings);
  const credentials = username && password ? { name: username, password: new Secret(password) } : undefined;
  const plan = { username, credentials, groups: wantedGroups(rules, groups), rules };

  const findings = new Findings();
  const opened: { close(): Promise<void> }[] = [];
  const run = await findings.attempt('connection', async () => {
    if (directory.isClosed) throw new LdapError('UNAVAILABLE', 'The strategy has been closed.');
    const { addresses, settings, list } = directory.views.for().server.set;
    const { serving } = list;
    // `views.for()` created a view, which an unused strategy must not keep.
    await directory.setAsideIfUnused();
    const domainAdvice = adviceOnDomains(addresses);
    const sets = await findServers(addresses, settings, findings);
    opened.push(...sets);
    const set = await checkLinks(sets, serving, findings);
    for (const advice of await domainAdvice) findings.add('connection', 'warning', advice);
    if (!set && !findings.hasError) throw new LdapError('UNAVAILABLE', 'DNS lists no server.');
    if (!set) return undefined;
    const account = await findings.attempt('service account', () =>
      withPassword(directory.settings.service, set.settings.connectTimeoutMs),
    );
    if (findings.hasError) return undefined;

    const server = new SingleServer(directory.settings, set, account);
    opened.unshift(server);
    const run = new DiagnosisRun(findings, given, server, discover);
    if (await checkServiceAccount(run, account)) await checkLogin(run, plan);
    return run;
  });
  for (const each of opened) await each.close();

  const notices = Notices.of(directory.settings)?.list(directory.views.all().map((view) => view.caches));
  for (const { kind, message } of notices ?? [])
    if (kind === 'cache') findings.add('cache', 'warning', message);
  return {
    ok: !findings.hasError,
    findings: findings.all,
    ...(discover && { discovered: run?.discovered ?? {} }),
  };
}

async function checkLogin(run: DiagnosisRun, plan: Plan): Promise<void> {
  const { findings } = run;
  const { username, credentials } = plan;
  const { bindAsUser, service, searchAsUser, compareAsUser } = run.settings;

  // With `bindAsUser` and no service account, every search runs as the user, so the login comes first.
  const logsInFirst = bindAsUser !== undefined && !service;
  if (logsInFirst && !credentials) {
    findings.add(
      'user',
      'warning',
      'With bindAsUser, the rest can be checked only with a username and password.',
    );
    return;
  }
  let login = logsInFirst && credentials ? await checkPassword(run, credentials) : undefined;
  if (login === 'failed' || !(await findings.attempt('server', () => checkServer(run)))) return;

  const entry = await findings.attempt('user', () => findUser(run, username));
  const user = entry && (await findings.attempt('id', () => checkAccount(run, entry, username)));
  if (user && credentials && !findings.hasError) login ??= await checkPassword(run, credentials);

  if (login !== 'accepted' && (searchAsUser || compareAsUser)) {
    if (!findings.hasError && plan.groups.length + plan.rules.length > 0)
      findings.add(
        'rule',
        'warning',
        'Rules are asked as the user, so they can be checked only with a username and password.',
      );
  } else await checkRules(run, plan, user && { user, name: username, credentials });

  // This step is last, since its search for changes never ends and so ties up the connection.
  if (entry && !logsInFirst) {
    const { level, message } = await surveyWatch(run.sources);
    findings.add('watch', level, message);
  }
}

async function checkRules(
  run: DiagnosisRun,
  { groups, rules }: Plan,
  candidate: Candidate | undefined,
): Promise<void> {
  const { findings } = run;
  await discoverGroupBase(run, groups);
  const faulty = new Set<string>();
  for (const wanted of groups) {
    await findings.attempt('group', () => checkGroup(run, wanted, candidate));
    if (findings.all.at(-1)?.level === 'error') faulty.add(wanted.group);
  }
  if (!candidate) return;
  await findings.attempt('group', () => checkGroupList(run, candidate, groups.length === 0));
  for (const { rule, groups: named } of rules) {
    const isCovered =
      rule === 'valid-user' || 'group' in rule || named.some(({ group }) => faulty.has(group));
    if (!isCovered) await checkRule(run, rule, candidate);
  }
}

function wantedGroups(rules: CompiledRule[], asked: string[]): WantedGroup[] {
  const wanted = new Map<string, WantedGroup>();
  for (const { group, isNegated } of rules.flatMap((rule) => rule.groups))
    if (!wanted.get(group)?.isNegated) wanted.set(group, { group, isNegated });
  for (const group of asked)
    wanted.set(group, { group, isNegated: false, ...wanted.get(group), isExpected: true });
  return [...wanted.values()];
}

/** Calls a `bindPassword` function once, so that its result can be inspected if the bind is refused. */
async function withPassword(
  account: ServiceAccount | undefined,
  timeoutMs: number,
): Promise<ServiceAccount | undefined> {
  return account && { dn: account.dn, password: new Secret(await currentPassword(account, timeoutMs)) };
}
