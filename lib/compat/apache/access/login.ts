import type { Request, Response } from 'express';
import { type Guard, LdapError, type LdapPooledStrategy, type Profile } from '../../../index';
import { andThen, type MaybeAsync } from '../../../common/maybe-async';
import { type AuthLdapSettings, remoteUserAttribute } from '../directives/auth-ldap';
import type { Strategies } from '../strategies/strategies';
import type { Source } from './policy';

export interface Login {
  profile: Profile;
  variables: Record<string, string>;
  /** The position in AuthBasicProvider of the provider that accepted the user. */
  provider: number;
}

export interface RequestState {
  req: Request;
  res: Response;
  /** The user for `req.user`, from the first policy that needed a login. */
  user?: Login;
  /** The user whom the present policy judges. */
  login?: Login;
  /** The outcome of each login guard, kept so that a directory gets the password only once. */
  attempts: { guard: Guard; outcome: Profile | LdapError }[];
}

/** `undefined` if the credentials are missing or refused. Throws or rejects on a fault. */
export type LogIn = (state: RequestState) => MaybeAsync<Login | undefined>;
type GuardError = LdapError | undefined;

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

  const conclude = (state: RequestState, outcome: Profile | LdapError): MaybeAsync<Login | undefined> => {
    if (outcome instanceof LdapError) {
      // The strategy has set its own challenge. The router sends the section's instead.
      if (!state.res.headersSent) state.res.removeHeader('WWW-Authenticate');
      // A refused bind has the directory's answer as its cause. For an unknown name there was no such bind.
      const isUnknownName = outcome.code === 'INVALID_CREDENTIALS' && outcome.cause === undefined;
      return isUnknownName || !ldap.isAuthoritative ? tryNext(state) : undefined;
    }
    const login = { profile: outcome, variables: { REMOTE_USER: remoteUser(outcome, ldap) }, provider };
    setVariables(login);
    return login;
  };
  if (ldap.isAuthoritative)
    return (state) => andThen(attempt(guard, state), (outcome) => conclude(state, outcome));

  return async (state) => {
    let outcome: Profile | LdapError;
    try {
      outcome = await attempt(guard, state);
    } catch (fault) {
      // If no other provider admits the user, the fault stands: it is not a wrong password.
      const login = await tryNext(state);
      if (login) return login;
      throw fault;
    }
    return conclude(state, outcome);
  };
}

function attempt(guard: Guard, state: RequestState): MaybeAsync<Profile | LdapError> {
  const earlier = state.attempts.find((made) => made.guard === guard);
  if (earlier) return earlier.outcome;
  return andThen(refusalBy(guard, state, [401]), (refusal) => {
    const outcome = refusal ?? ((state.req as { user?: unknown }).user as Profile);
    state.attempts.push({ guard, outcome });
    return outcome;
  });
}

/** Runs a strategy's guard. Returns its error if that has one of the `statuses`, and throws or rejects on any other. */
export function refusalBy(guard: Guard, state: RequestState, statuses: number[]): MaybeAsync<GuardError> {
  const read = ([error]: unknown[]): GuardError => {
    if (error === undefined || (error instanceof LdapError && statuses.includes(error.status))) return error;
    throw error instanceof Error ? error : new Error('The login failed.', { cause: error });
  };
  // A cached answer arrives before the guard returns, and then needs no promise.
  let answer: unknown[] | undefined;
  let deliver = (given: unknown[]): void => void (answer = given);
  guard(state.req, state.res, (error) => deliver([error]));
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
