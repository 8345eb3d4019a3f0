import type { Request, Response } from 'express';
import { type Guard, LdapError, type LdapPooledStrategy, type Profile } from '../../../index';
import { andThen, type MaybeAsync } from '../../../common/maybe-async';
import { type AuthLdapSettings, remoteUserAttribute } from '../directives/auth-ldap';
import type { Strategies } from '../strategies/strategies';
import type { Source } from './policy';

/** A user who logged in on this request. */
export interface Login {
  profile: Profile;
  variables: Record<string, string>;
  /** The index, in AuthBasicProvider's list, of the provider that knew them. */
  provider: number;
}

/** What is known of one request while its policies are checked. */
export interface Visit {
  req: Request;
  res: Response;
  /** The user whom the application gets: that of the first policy which took a login. */
  user?: Login;
  /** The user whom the present policy judges. */
  login?: Login;
  /** What each login guard has said, so that a password is sent to a directory once. */
  attempts: { guard: Guard; outcome: Profile | LdapError }[];
}

/** `undefined` if the credentials are missing or refused. Throws or rejects on a fault. */
export type LogIn = (visit: Visit) => MaybeAsync<Login | undefined>;

const guards = new WeakMap<LdapPooledStrategy, Guard>();

/** As in Apache, the next provider gets its turn for a name that this one lacks, or if this one is not authoritative. */
export function compileLogin(sources: Source[], strategies: Strategies, provider = 0): LogIn {
  const source = sources[provider];
  if (!source) return () => undefined;
  const { ldap } = source;
  const strategy = strategies.for(source);
  const guard = guards.get(strategy) ?? strategy.basicAuth('valid-user', { failWithError: true });
  guards.set(strategy, guard);
  const setVariables = variableSetter(ldap, 'AUTHENTICATE_');
  const tryNext = compileLogin(sources, strategies, provider + 1);

  const conclude = (visit: Visit, outcome: Profile | LdapError): MaybeAsync<Login | undefined> => {
    if (outcome instanceof LdapError) {
      // The challenge is the strategy's. The router sends the section's own.
      if (!visit.res.headersSent) visit.res.removeHeader('WWW-Authenticate');
      // A refused bind has the directory's answer as its cause. For an unknown name there was no such bind.
      const isUnknownName = outcome.code === 'INVALID_CREDENTIALS' && outcome.cause === undefined;
      return isUnknownName || !ldap.isAuthoritative ? tryNext(visit) : undefined;
    }
    const login = { profile: outcome, variables: { REMOTE_USER: remoteUser(outcome, ldap) }, provider };
    setVariables(login);
    return login;
  };
  if (ldap.isAuthoritative)
    return (visit) => andThen(attempt(guard, visit), (outcome) => conclude(visit, outcome));

  return async (visit) => {
    let outcome: Profile | LdapError;
    try {
      outcome = await attempt(guard, visit);
    } catch (fault) {
      // If no other provider admits the user, the fault stands: it is not a wrong password.
      const login = await tryNext(visit);
      if (login) return login;
      throw fault;
    }
    return conclude(visit, outcome);
  };
}

function attempt(guard: Guard, visit: Visit): MaybeAsync<Profile | LdapError> {
  const earlier = visit.attempts.find((made) => made.guard === guard);
  if (earlier) return earlier.outcome;
  return andThen(refusalBy(guard, visit, [401]), (refusal) => {
    const outcome = refusal ?? ((visit.req as { user?: unknown }).user as Profile);
    visit.attempts.push({ guard, outcome });
    return outcome;
  });
}

/** Runs a strategy's guard. Returns its error if that has one of the `statuses`, and throws or rejects on any other. */
export function refusalBy(guard: Guard, visit: Visit, statuses: number[]): MaybeAsync<LdapError | undefined> {
  const read = ([error]: unknown[]): LdapError | undefined => {
    if (error === undefined || (error instanceof LdapError && statuses.includes(error.status))) return error;
    throw error instanceof Error ? error : new Error('The login failed.', { cause: error });
  };
  // A cached answer arrives before the guard returns, and then needs no promise.
  let answer: unknown[] | undefined;
  let deliver = (given: unknown[]): void => void (answer = given);
  guard(visit.req, visit.res, (error) => deliver([error]));
  return answer ? read(answer) : new Promise<unknown[]>((resolve) => (deliver = resolve)).then(read);
}

function remoteUser(profile: Profile, ldap: AuthLdapSettings): string {
  const attribute = remoteUserAttribute(ldap);
  const value = attribute ? valueOf(profile, attribute) : '';
  return value || (ldap.remoteUserIsDN ? profile.dn : profile.username);
}

/** Makes the function that sets one variable for each attribute in the URL, such as AUTHENTICATE_MAIL. */
export function variableSetter({ url }: AuthLdapSettings, prefix: string): (login: Login) => void {
  const names = url?.attributes.map((name) => [prefix + name.toUpperCase(), name] as const) ?? [];
  return ({ variables, profile }) => {
    for (const [variable, attribute] of names) variables[variable] = valueOf(profile, attribute);
  };
}

function valueOf({ attributes }: Profile, name: string): string {
  const values = (Object.hasOwn(attributes, name) ? attributes[name] : undefined) ?? [];
  return values.map((value) => (typeof value === 'string' ? value : value.toString('base64'))).join('; ');
}
