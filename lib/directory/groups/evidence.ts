import type { CacheEntry } from '../../cache/cache';
import type { LdapError } from '../../errors';
import type { MaybeAsync } from '../../maybe-async';
import { PartialList } from '../../pool/list';

/** What an answer that takes several steps rests on. */
export class Evidence {
  /** The age of the oldest fact used. The answer expires with it. */
  loadedAt = Infinity;
  /** Part of the tree could not be searched: a "yes" still stands, but a "no" or a list does not. */
  gap: LdapError | undefined;

  use<V>(entry: CacheEntry<V>): V {
    this.loadedAt = Math.min(this.loadedAt, entry.loadedAt);
    return entry.value;
  }

  /** Takes a list of groups for what it is worth, even if it is incomplete. */
  async gather(list: MaybeAsync<CacheEntry<string[]>> | Promise<string[]>): Promise<string[]> {
    try {
      const groups = await list;
      return Array.isArray(groups) ? groups : this.use(groups);
    } catch (error) {
      if (!(error instanceof PartialList)) throw error;
      this.gap ??= error;
      return error.groups;
    }
  }

  assertComplete(): void {
    if (this.gap) throw this.gap;
  }
}
