import { groupsOf } from '../directory/groups/membership';
import { compileRule } from '../directory/rules/compile';
import type { Rule } from '../directory/rules/rule';
import { Subject } from '../directory/subject';
import type { User } from '../directory/users/user';
import { messageOf } from '../common/errors';
import type { Credentials } from './account';
import { quoteSome } from './findings';
import type { DiagnosisRun } from './run';

/** The user on whom rules are tried. */
export interface Candidate {
  user: User;
  /** Unset for a sample user, who serves only to test the access rights. */
  name: string | undefined;
  credentials: Credentials | undefined;
}

interface Trial {
  isMet: boolean;
  /** A request would end in this error. */
  failure?: string;
  /** Set if a member would get the same "no", for example for lack of access rights. */
  doubt?: string;
}

const subjectOf = ({ sources }: DiagnosisRun, { user, credentials }: Candidate): Subject =>
  new Subject(sources, user, credentials);

export async function tryRule(run: DiagnosisRun, rule: Rule, candidate: Candidate): Promise<Trial> {
  const judge = async (asked: Rule): Promise<boolean> =>
    compileRule(asked, run.settings)(subjectOf(run, candidate));
  try {
    if (await judge(rule)) return { isMet: true };
  } catch (error) {
    return { isMet: false, failure: messageOf(error) };
  }
  // Under "not", a "no" has to be proved, which brings out misspellings and missing rights.
  return judge({ not: rule }).then(
    () => ({ isMet: false }),
    (error: unknown) => ({ isMet: false, doubt: messageOf(error).replace(/ A "not" rule.*$/, '') }),
  );
}

export async function checkRule(run: DiagnosisRun, rule: Rule, candidate: Candidate): Promise<void> {
  const { isMet, failure, doubt } = await tryRule(run, rule, candidate);
  const text = JSON.stringify(rule);
  if (failure ?? doubt) run.findings.add('rule', failure ? 'error' : 'warning', `${text}:`, failure ?? doubt);
  else if (candidate.name === undefined) run.findings.add('rule', 'ok', `The directory can answer ${text}.`);
  else run.findings.add('rule', 'ok', `"${candidate.name}" ${isMet ? 'meets' : 'does not meet'} ${text}.`);
}

/** With `groups.baseDN`, each login lists the user's groups, and fails if it cannot. */
export async function checkGroupList(run: DiagnosisRun, candidate: Candidate, shows: boolean): Promise<void> {
  try {
    const { value: groups } = await groupsOf(subjectOf(run, candidate));
    if (!shows || candidate.name === undefined) return;
    run.findings.add(
      'group',
      'ok',
      `"${candidate.name}" is in ${groups.length > 0 ? quoteSome(groups) : 'no group that rules can see'}.`,
    );
  } catch (error) {
    if (run.settings.groups.baseDN !== undefined) throw error;
  }
}
