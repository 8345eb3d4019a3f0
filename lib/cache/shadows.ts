import type { NewPassword } from './shared/journal';

/** With more tags than this in shadow, everything is. */
const MAX_TAGS = 50_000;

/** What is known of a change, by which an answer can be shown to include it. */
export interface Evidence {
  /** The stamp of the entry after the change. */
  stamp?: string;
  newPassword?: NewPassword;
}

export interface Shadow extends Evidence {
  /** When we learnt of the change, by `performance.now()`. */
  castAt: number;
}

/** The recent changes. For a while after each, a replica that lags may still give the old answer. */
export class Shadows {
  readonly #lengthMs: number;
  /** Both maps are in the order of casting. */
  readonly #byTag = new Map<string, Shadow>();
  readonly #byNewPassword = new Map<string, Shadow>();
  #onEverything: Shadow | undefined;

  constructor(lengthMs: number) {
    this.#lengthMs = lengthMs;
  }

  /** Without `tags`, the change may have touched anything. `ageMs` is how long ago another process learnt of it. */
  cast(tags: Iterable<string> | undefined, { stamp, newPassword }: Evidence = {}, ageMs = 0): void {
    if (ageMs >= this.#lengthMs) return;
    const shadow = { castAt: performance.now() - ageMs, stamp, newPassword };
    if (newPassword) this.#add(this.#byNewPassword, [newPassword.account], shadow);
    if (tags) this.#add(this.#byTag, tags, shadow);
    if (tags && this.#byTag.size <= MAX_TAGS) return;
    this.#byTag.clear();
    this.#onEverything = { castAt: shadow.castAt };
  }

  /** Whether one of the shadows that lay on these tags at `time` passes `test`. */
  some(tags: readonly string[], time: number, test: (shadow: Shadow) => boolean): boolean {
    const applies = (shadow: Shadow | undefined): boolean =>
      shadow !== undefined && !this.#isOver(shadow, time) && test(shadow);
    return applies(this.#onEverything) || tags.some((tag) => applies(this.#byTag.get(tag)));
  }

  /** The time of the password that `changePassword` has just given to the account with this tag, if it has. */
  newPasswordTime(account: () => string): number | undefined {
    const shadow = this.#byNewPassword.size > 0 ? this.#byNewPassword.get(account()) : undefined;
    return shadow && !this.#isOver(shadow, performance.now()) ? shadow.newPassword?.time : undefined;
  }

  #isOver({ castAt }: Shadow, time: number): boolean {
    return time - castAt >= this.#lengthMs;
  }

  #add(shadows: Map<string, Shadow>, keys: Iterable<string>, shadow: Shadow): void {
    // One that is over stays for as long again, for the loads that began under it.
    for (const [key, old] of shadows) {
      if (!this.#isOver(old, performance.now() - this.#lengthMs)) break;
      shadows.delete(key);
    }
    for (const key of keys) {
      shadows.delete(key);
      shadows.set(key, shadow);
    }
  }
}
