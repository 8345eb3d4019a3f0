import type { Request } from 'express';
import type { Strategy } from 'passport-strategy';
import type { Login } from '../directory/directory';
import type { TicketAttempt } from '../directory/users/login-log';
import { isRefusal } from '../common/errors';
import { PassportLogin } from '../http/authenticate';
import type { Domain, StrategyContext } from '../http/context';
import { readCredentials } from '../http/credentials';
import type { FailureOptions } from '../http/form-hints';
import { trackCacheMiss } from '../http/cache-misses';
import { negotiateFailure, hasHungUp, routeOf } from '../http/request-state';
import { admit } from '../http/sign-in';
import { isPending } from '../common/maybe-async';
import { parsePrincipal, type Realms } from './realms';
import { type Accept, type Accepted, acceptOnce, readToken, ticketRefusal } from './tokens';

export interface SignOnSettings {
  context: StrategyContext;
  realms: Realms;
  accept: Accept;
}

interface TicketLogin extends Pick<Accepted, 'reply'> {
  domain: Domain;
  login: Login;
}

const CHALLENGE = 'Negotiate';
const REFUSED = 'Single sign-on did not work. Enter your username and password.';

/** Logs one request in by its ticket, or leaves it to the password form. */
export class SignOn {
  /** Reports the outcome to Passport in the same way as for a password. */
  readonly #outcome: PassportLogin;

  constructor(
    private readonly passport: Strategy,
    private readonly settings: SignOnSettings,
    private readonly req: Request,
    private readonly options: FailureOptions = {},
  ) {
    this.#outcome = new PassportLogin(passport, settings.context, req, options);
  }

  run(): void {
    const token = readToken(this.req);
    const work = token === undefined ? this.#askForTicket() : this.#useTicket(token);
    work.catch((error: unknown) => this.#outcome.error(error));
  }

  async #askForTicket(): Promise<void> {
    // A challenge would make the browser post its password again, and a wrong one would count twice.
    if (await this.#leaveToPassword()) return;
    this.#setHeader(CHALLENGE);
    // Passport sends a string as the challenge, but these two options would also show it to the user.
    const isShown = Boolean(this.options.failureMessage) || Boolean(this.options.failureFlash);
    this.#refuse(isShown ? {} : CHALLENGE);
  }

  async #useTicket(token: string): Promise<void> {
    const ticketLogin = await this.#authenticate(token);
    if (hasHungUp(this.req)) return;
    if (!ticketLogin) {
      // No new challenge is sent, or the browser would answer with the same kind of token in a loop.
      if (!(await this.#leaveToPassword())) this.#refuse({ message: REFUSED, code: 'INVALID_CREDENTIALS' });
      return;
    }
    const { domain, login, reply } = ticketLogin;
    admit(domain, this.req, login, {
      success: (user, info) => {
        if (reply) this.#setHeader(`${CHALLENGE} ${reply}`);
        this.#outcome.success(user, info);
      },
      refuse: (info) => this.#refuse(info),
      error: (error) => this.#outcome.error(error),
    });
  }

  /** Finds the token's user, and counts the attempt. Resolves to `undefined` if the token is refused. */
  async #authenticate(token: string): Promise<TicketLogin | undefined> {
    const { context, realms, accept } = this.settings;
    const attempt: TicketAttempt = { startedAt: performance.now(), isCached: false };
    // An attempt that fails before its domain is known is counted under the first directory.
    let { directory } = context.domains[0];
    try {
      const { principal: name, reply } = await acceptOnce(this.req, token, accept);
      attempt.principal = name;
      const principal = parsePrincipal(name);
      if (!principal) throw ticketRefusal("The principal is not a person's name@REALM.");
      const domain = realms.domainOf(principal.realm);
      if (!domain) throw ticketRefusal(`The realm is not among ${realms.names.join(', ')}.`);

      directory = domain.directory;
      const found = trackCacheMiss(context, directory.lookupPrincipal(routeOf(this.req), principal));
      attempt.isCached = !isPending(found);
      const subject = await found;
      if (!subject) throw ticketRefusal('The principal matches no open account, or more than one.');
      const profile = await directory.profileOf(subject);
      directory.countTicket(attempt);
      return { domain, login: { subject, profile }, reply };
    } catch (error) {
      directory.countTicket({ ...attempt, error });
      if (isRefusal(error)) return undefined;
      throw error;
    }
  }

  /** If the request has a password, fails without a status or message, so that Passport uses the next strategy's. */
  async #leaveToPassword(): Promise<boolean> {
    const offer = await readCredentials(this.req, this.settings.context.settings);
    if (offer.kind === 'none' || offer.kind === 'malformed') return false;
    const reason = {};
    negotiateFailure.set(this.req, reason);
    this.passport.fail(reason, undefined as never); // only Passport's types require a status
    return true;
  }

  #refuse(info: unknown): void {
    negotiateFailure.set(this.req, {});
    this.#outcome.refuse(info);
  }

  #setHeader(value: string): void {
    const { res } = this.req;
    if (res?.headersSent === false) res.setHeader('WWW-Authenticate', value);
  }
}
