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

  /** Records how long the bind of an existing account took. */
  noteRealBind(startedAt: number): void {
    this.#recentBindsMs.push(performance.now() - startedAt);
    if (this.#recentBindsMs.length > SAMPLES) this.#recentBindsMs.shift();
  }

  /**
   * Binds as an entry that does not exist, and takes as long as a usual bind. It queues under `name`, as a real
   * user's bind would.
   */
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
    // An error that a real name would meet too is passed on, so that an unknown name does not stand out.
    await nobody.prove(this.#serverSet, undefined).catch((error: unknown) => {
      if (!hasCode(error, 'REFERRAL_FAILED')) throw error;
    });
    await this.waitOut(startedAt);
  }

  /** Waits until a usual bind would have ended. A server spends no time on a password hash for an unknown entry. */
  async waitOut(startedAt: number): Promise<void> {
    const sorted = this.#recentBindsMs.toSorted((a, b) => a - b);
    const medianMs = sorted[Math.floor(sorted.length / 2)] ?? 0;
    const pauseMs = Math.min(medianMs - (performance.now() - startedAt), LONGEST_PAUSE_MS);
    if (pauseMs >= 1) await sleep(pauseMs);
  }
}
