import { type Guard, LdapError, type LdapPooledStrategy, type Profile } from '../../../index';
import { andThen, isPending, type MaybeAsync } from '../../../maybe-async';
import type { Strategies } from '../strategies/strategies';
import type { Source } from './policy';
import { remoteUser, variableSetter } from './remote-user';
import type { Login, Visit } from './visit';

export const WITH_ERROR = { failWithError: true };

/** `undefined` if the credentials are missing or refused. Throws or rejects on a fault. */
export type LogIn = (visit: Visit) => MaybeAsync<Login | undefined>;

const guards = new WeakMap<LdapPooledStrategy, Guard>();

/** As in Apache, the next provider gets its turn only for a name that this one lacks, unless this one is not authoritative. */
export function compileLogin(sources: Source[], strategies: Strategies, provider = 0): LogIn {
  const source = sources[provider];
  if (!source) return () => undefined;
  const { ldap } = source;
  const strategy = strategies.for(source);
  const guard = guards.get(strategy) ?? strategy.basicAuth('valid-user', WITH_ERROR);
  guards.set(strategy, guard);
  const setVariables = variableSetter(ldap, 'AUTHENTICATE_');
  const tryNext = compileLogin(sources, strategies, provider + 1);

  const conclude = (visit: Visit, outcome: Profile | LdapError): MaybeAsync<Login | undefined> => {
    if (outcome instanceof LdapError) {
      if (!visit.res.headersSent) visit.res.removeHeader('WWW-Authenticate'); // the strategy's, not the section's
      return isUnknownName(outcome) || !ldap.isAuthoritative ? tryNext(visit) : undefined;
    }
    const variables = { REMOTE_USER: remoteUser(outcome, ldap) };
    setVariables(variables, outcome);
    return { profile: outcome, variables, provider };
  };
  if (ldap.isAuthoritative)
    return (visit) => andThen(attempt(guard, visit), (outcome) => conclude(visit, outcome));

  // If no other provider admits the user, the fault stands: it is not a wrong password.
  const recover = async (visit: Visit, fault: unknown): Promise<Login> => {
    const login = await tryNext(visit);
    if (login) return login;
    throw fault;
  };
  return (visit) => {
    try {
      const outcome = attempt(guard, visit);
      if (!isPending(outcome)) return conclude(visit, outcome);
      return outcome.then(
        (late) => conclude(visit, late),
        (fault: unknown) => recover(visit, fault),
      );
    } catch (fault) {
      return recover(visit, fault);
    }
  };
}

function attempt(guard: Guard, visit: Visit): MaybeAsync<Profile | LdapError> {
  const earlier = visit.attempts.find((made) => made.guard === guard);
  if (earlier) return earlier.outcome;
  return andThen(visit.refusalBy(guard, [401]), (refusal) => {
    const outcome = refusal ?? ((visit.req as { user?: unknown }).user as Profile);
    visit.attempts.push({ guard, outcome });
    return outcome;
  });
}

/** A refused bind has the directory's answer as its cause. Where no entry was found, there was no such bind. */
function isUnknownName({ code, cause }: LdapError): boolean {
  return code === 'INVALID_CREDENTIALS' && cause === undefined;
}
