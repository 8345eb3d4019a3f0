import type { NewPassword } from './shared/journal';

/** Beyond this many tags, one shadow on everything replaces them. */
const MAX_TAGS = 50_000;

/** What is known about a change. An answer that matches it is known to include the change. */
export interface Evidence {
  /** The stamp of the entry after the change. */
  stamp?: string;
  newPassword?: NewPassword;
}

export interface Shadow extends Evidence {
  /** When we learnt of the change, by `performance.now()`. */
  castAt: number;
}

/**
 * The recent changes, by tag. A change's shadow is the time in which a lagging replica may still give the old answer.
 */
export class Shadows {
  readonly #lengthMs: number;
  /** Both maps are in order of insertion, so that pruning can stop at the first shadow that is not over. */
  readonly #byTag = new Map<string, Shadow>();
  readonly #byNewPassword = new Map<string, Shadow>();
  #onEverything: Shadow | undefined;

  constructor(lengthMs: number) {
    this.#lengthMs = lengthMs;
  }

  /** Records a change to these tags, or to everything. `ageMs` is how long ago another process learnt of it. */
  cast(tags: Iterable<string> | undefined, { stamp, newPassword }: Evidence = {}, ageMs = 0): void {
    if (ageMs >= this.#lengthMs) return;
    const shadow = { castAt: performance.now() - ageMs, stamp, newPassword };
    if (newPassword) this.#add(this.#byNewPassword, tags ?? [], shadow);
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

  /**
   * The password that `changePassword` has just set for one of the tags. Most logins never need the tags, so they are
   * computed on demand.
   */
  newPassword(findTags: () => string[]): NewPassword | undefined {
    if (this.#byNewPassword.size === 0) return undefined;
    const now = performance.now();
    this.#prune(this.#byNewPassword, now);
    const shadows = findTags().flatMap((tag) => this.#byNewPassword.get(tag) ?? []);
    return shadows.find((shadow) => !this.#isOver(shadow, now))?.newPassword;
  }

  #isOver({ castAt }: Shadow, time: number): boolean {
    return time - castAt >= this.#lengthMs;
  }

  #add(shadows: Map<string, Shadow>, keys: Iterable<string>, shadow: Shadow): void {
    // A shadow is kept for twice its length, because a load that began under it may end after it.
    this.#prune(shadows, performance.now() - this.#lengthMs);
    for (const key of keys) {
      shadows.delete(key);
      shadows.set(key, shadow);
    }
  }

  #prune(shadows: Map<string, Shadow>, time: number): void {
    for (const [key, shadow] of shadows) {
      if (!this.#isOver(shadow, time)) break;
      shadows.delete(key);
    }
  }
}
