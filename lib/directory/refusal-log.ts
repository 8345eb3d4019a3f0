import { isRefusal, LdapError, messageOf } from '../errors';
import type { Judge } from './rules/compile';
import type { Refusal } from './stats';

const KEPT = 50;
const LONGEST_REASON = 1000;

/** The latest refusals, for the status page. Each is put into words only when somebody looks. */
export class RefusalLog {
  readonly #latest: { at: number; describe: () => Omit<Refusal, 'at'> }[] = [];

  /** `isFoundFirst`: a bind is tried only for a name that a search has found. */
  addLogin(name: string, error: unknown, isFoundFirst: boolean): void {
    const code = error instanceof LdapError ? error.code : 'DIRECTORY_ERROR';
    const answer = isRefusal(error) ? error.cause : undefined;
    const isKnown = answer !== undefined && (isFoundFirst || code !== 'INVALID_CREDENTIALS');
    let reason = messageOf(error);
    if (answer) reason = `The directory answered the bind with ${messageOf(answer)}`;
    else if (isRefusal(error)) reason = 'The name matches no entry, or more than one.';
    const refusal = { ...(isKnown && { username: name }), code, reason };
    this.#add(() => refusal);
  }

  addDenial(username: string, { rule }: Judge): void {
    this.#add(() => ({
      username,
      code: 'ACCESS_DENIED',
      reason: `Does not meet the rule ${JSON.stringify(rule)}`,
    }));
  }

  list(): Refusal[] {
    return this.#latest.toReversed().map(({ at, describe }) => {
      const refusal = describe();
      return { at: new Date(at).toISOString(), ...refusal, reason: refusal.reason.slice(0, LONGEST_REASON) };
    });
  }

  #add(describe: () => Omit<Refusal, 'at'>): void {
    if (this.#latest.push({ at: Date.now(), describe }) > KEPT) this.#latest.shift();
  }
}
