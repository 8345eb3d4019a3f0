import { identityOfAccount, identityTag, knownStampOf, type LoginRecord } from '../cache/logins/login-record';
import type { Shadow, Shadows } from '../cache/shadows';
import type { DirectorySettings } from '../config/directory-settings';
import type { UserFinder } from './users/finder';
import { isYoung, predates } from './users/password-time';
import type { User } from './users/user';

/** Without `watch`, how long a short-lived answer lives. */
const SHORT_LIFE_MS = 2000;

/** Where the answers since some moment came from, compared with what `watch` follows. */
export type Source = 'followed connection' | 'same server' | 'other server';

export interface Following {
  /** When `watch` began to follow its present connection. */
  readonly since: number;
  sourceSince(time: number): Source;
}

/**
 * Under `watch` a shadow lasts at least one interval, because a server updates `memberOf` some time after the group.
 */
export const shadowLengthOf = ({ replicaLagMs, watch }: DirectorySettings): number =>
  Math.max(replicaLagMs, watch?.intervalMs ?? 0);

/** Decides which answers are short-lived, because a replica that lags may have given them. */
export class Trust {
  readonly #shadows: Shadows;
  readonly #following: Following | undefined;
  readonly #shortLifeMs: number;
  readonly #replicaLagMs: number;
  readonly #cachedAt: (dn: string) => User[];

  constructor(
    { watch, replicaLagMs }: DirectorySettings,
    shadows: Shadows,
    following: Following | undefined,
    cachedAt: (dn: string) => User[],
  ) {
    this.#shadows = shadows;
    this.#following = following;
    this.#shortLifeMs = watch?.intervalMs ?? SHORT_LIFE_MS;
    this.#replicaLagMs = replicaLagMs;
    this.#cachedAt = cachedAt;
  }

  /** When an answer that was asked for at `startedAt` stops answering; `undefined` if it gets its full lifetime. */
  until(tags: readonly string[], startedAt: number, record?: LoginRecord<User>): number | undefined {
    const following = this.#following;
    const source = following?.sourceSince(startedAt);
    // A bind has a connection of its own, which may lead to any replica.
    const restsOnAnyReplica = record?.verifier !== undefined && record.account.provedStamp === undefined;
    // The followed connection has the change already, or else `watch` will see it arrive there.
    const isFollowedPast = ({ castAt }: Shadow): boolean =>
      source === 'followed connection' &&
      !restsOnAnyReplica &&
      castAt >= (following?.since ?? Infinity) &&
      startedAt - castAt >= this.#shortLifeMs;
    const isInDoubt = (shadow: Shadow): boolean =>
      !isFollowedPast(shadow) && !(record && includesChange(record, shadow));

    const isShortLived = source === 'other server' || this.#shadows.some(tags, startedAt, isInDoubt);
    return isShortLived ? startedAt + this.#shortLifeMs : undefined;
  }

  /** Whether `watch` has just seen a write to this user's entry. */
  hasJustChanged(user: User): boolean {
    return this.#shadows.some([identityTag(user)], performance.now(), ({ stamp }) => stamp !== undefined);
  }

  /** Whether `changePassword` has just set a password for somebody of this name. */
  hasNewPassword(finder: UserFinder, name: string): boolean {
    return this.#shadows.newPassword(() => finder.tagsOfName(name)) !== undefined;
  }

  /**
   * The time of this account's password, if some replica may still lack it. We know that of one that `changePassword`
   * has set, in any process, and of one that is cached here.
   */
  newPasswordTimeOf(account: Pick<User, 'id' | 'identity' | 'dn'>): number | undefined {
    const password = this.#shadows.newPassword(() => [identityTag(account)]);
    // A change also touches whoever else was cached under the same name.
    let newest = password && password.account === identityTag(account) ? password.time : 0;
    for (const cached of this.#cachedAt(account.dn)) {
      const { passwordTime = 0 } = cached;
      const isSame = identityOfAccount(cached) === identityOfAccount(account);
      if (isSame && isYoung(passwordTime, this.#replicaLagMs)) newest = Math.max(newest, passwordTime);
    }
    return newest > 0 ? newest : undefined;
  }

  /** Whether the user was read from a replica that lacks that password. */
  isSuperseded(user: User): boolean {
    const time = this.newPasswordTimeOf(user);
    return time !== undefined && predates(user, time);
  }
}

/** Whether a login or lookup is known to have been read after the change that cast this shadow. */
function includesChange(record: LoginRecord<User>, { stamp, newPassword }: Shadow): boolean {
  if (!newPassword) return stamp !== undefined && stamp === knownStampOf(record);
  const { account, verifier } = record;
  const isNew = newPassword.account === identityTag(account) && account.passwordTime === newPassword.time;
  return isNew && (verifier === undefined || account.provedStamp !== undefined);
}
