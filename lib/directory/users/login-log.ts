import { loginChannel, type LoginOutcome } from '../../common/channels';
import { isRefusal, LdapError, messageOf, printable } from '../../common/errors';
import type { Trace } from '../../pool/trace';
import type { Rule } from '../rules/rule';
import type { Refusal } from '../stats';
import { reasonFor } from './bind-outcome';

const REFUSALS_KEPT = 50;
const LONGEST_REASON = 1000;
const LONGEST_NAME = 256;

/** A login by Kerberos ticket. */
export interface TicketAttempt {
  startedAt: number;
  isCached: boolean;
  /** Absent unless the ticket was valid. */
  principal?: string;
  /** Absent for a success. */
  error?: unknown;
}

/** How one strategy's logins have ended, for the status page, the trace and the diagnostics channel. */
export class LoginLog {
  readonly counts: Partial<Record<LoginOutcome, number>> = {};
  /** The successes that were by Kerberos ticket. */
  ticketLogins = 0;
  readonly #strategy: string;
  readonly #isFoundFirst: boolean;
  /** The text of a refusal is built only when it is read. */
  readonly #refusals: { at: number; describe: () => Omit<Refusal, 'at'> }[] = [];

  /** `isFoundFirst` says that a bind is tried only for a name that a search has found. */
  constructor(strategy: string, isFoundFirst: boolean) {
    this.#strategy = strategy;
    this.#isFoundFirst = isFoundFirst;
  }

  /** The start of a login; `undefined` if nobody is listening, so that a cached login does not read the clock. */
  static startTime(trace: Trace): number | undefined {
    return trace !== undefined || loginChannel.hasSubscribers ? performance.now() : undefined;
  }

  /** The latest refused or failed logins and unmet rules, newest first. */
  get refusals(): Refusal[] {
    return this.#refusals.toReversed().map(({ at, describe }) => {
      const refusal = describe();
      return { at: new Date(at).toISOString(), ...refusal, reason: refusal.reason.slice(0, LONGEST_REASON) };
    });
  }

  addSuccess(trace: Trace, name: string, isCached: boolean, startedAt: number | undefined): void {
    this.#report(trace, name, 'SUCCESS', isCached, startedAt);
  }

  addUnsendable(trace: Trace, name: unknown, startedAt: number | undefined): void {
    const username = typeof name === 'string' ? name.slice(0, LONGEST_NAME) : '';
    this.#report(trace, username, 'INVALID_CREDENTIALS', false, startedAt);
  }

  addFailure(trace: Trace, name: string, error: unknown, startedAt: number | undefined): void {
    const code = error instanceof LdapError ? error.code : 'DIRECTORY_ERROR';
    const answer = isRefusal(error) ? error.cause : undefined;
    // An unknown name is not recorded, since it may be a password that was typed into the wrong field.
    const isKnown = answer !== undefined && (this.#isFoundFirst || code !== 'INVALID_CREDENTIALS');
    const reason = isRefusal(error) ? reasonFor(error, this.#isFoundFirst) : messageOf(error);
    const refusal = { ...(isKnown && { username: name }), code, reason };
    this.#keep(() => refusal);
    this.#report(trace, name, code, false, startedAt);
  }

  addTicket(trace: Trace, { startedAt, isCached, principal = '', error }: TicketAttempt): void {
    const username = printable(principal.slice(0, LONGEST_NAME));
    if (error === undefined) {
      this.ticketLogins++;
      this.addSuccess(trace, username, isCached, startedAt);
      return;
    }
    const code = error instanceof LdapError ? error.code : 'DIRECTORY_ERROR';
    const reason = messageOf(error);
    trace?.(`Negotiate: ${reason}`);
    this.#keep(() => ({ ...(username && { username }), code, reason }));
    this.#report(trace, username, code, false, startedAt);
  }

  addDenial(username: string, rule: Rule | undefined): void {
    const reason = (): string => `Does not meet the rule ${JSON.stringify(rule)}`;
    this.#keep(() => ({ username, code: 'ACCESS_DENIED', reason: reason() }));
  }

  #keep(describe: () => Omit<Refusal, 'at'>): void {
    this.#refusals.push({ at: Date.now(), describe });
    if (this.#refusals.length > REFUSALS_KEPT) this.#refusals.shift();
  }

  #report(trace: Trace, username: string, outcome: LoginOutcome, cached: boolean, startedAt?: number): void {
    this.counts[outcome] = (this.counts[outcome] ?? 0) + 1;
    if (startedAt === undefined) return;
    const durationMs = performance.now() - startedAt;
    trace?.(
      `login "${username}": ${outcome}, cache ${cached ? 'hit' : 'miss'} (${durationMs.toFixed(1)} ms)`,
    );
    if (loginChannel.hasSubscribers)
      loginChannel.publish({ strategy: this.#strategy, username, outcome, cached, durationMs });
  }
}
