import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../../common/errors';
import { foldText } from '../../ldap/syntax/dn';
import { demandsTls } from '../../ldap/messages/results';
import { BorrowedIdentity } from '../../pool/identities/identity';
import type { ServerSet } from '../../pool/servers/server-set';
import { Secret } from '../../common/secret';
import { assertUserBound } from './bind-outcome';

const SAMPLES = 15;
const LONGEST_PAUSE_MS = 2000;

/** Makes an unknown name take as long as a wrong password, so that timing does not tell which names exist. */
export class Decoy {
  readonly #serverSet: ServerSet;
  readonly #dn: string;
  readonly #recentBindsMs: number[] = [];

  constructor(serverSet: ServerSet, base: string) {
    this.#serverSet = serverSet;
    this.#dn = [`cn=no-such-user-${randomUUID()}`, base].filter(Boolean).join(',');
  }

  /** The server has just answered the bind of an account that exists. */
  noteRealBind(startedAt: number): void {
    if (this.#recentBindsMs.push(performance.now() - startedAt) > SAMPLES) this.#recentBindsMs.shift();
  }

  /** Binds as nobody, for as long as a bind usually takes. It queues as `name`, as a real user's bind would. */
  async bind(name?: string, isWanted?: () => boolean): Promise<void> {
    const startedAt = performance.now();
    const nobody = new BorrowedIdentity(
      this.#dn,
      new Secret(randomUUID()),
      (result) => {
        if (demandsTls(result)) assertUserBound(result);
      },
      { asksPolicy: false, isWanted, queueAs: name && foldText(name) },
    );
    // A fault that would meet every real name too must not make this one stand out.
    await nobody.prove(this.#serverSet, undefined).catch((error: unknown) => {
      if (!hasCode(error, 'REFERRAL_FAILED')) throw error;
    });
    await this.waitOut(startedAt);
  }

  /** Waits out the time that the server would have spent on a slow password hash. */
  async waitOut(startedAt: number): Promise<void> {
    const usualMs = this.#recentBindsMs.toSorted((a, b) => a - b)[this.#recentBindsMs.length >> 1] ?? 0;
    const pauseMs = Math.min(usualMs - (performance.now() - startedAt), LONGEST_PAUSE_MS);
    if (pauseMs >= 1) await sleep(pauseMs);
  }
}
