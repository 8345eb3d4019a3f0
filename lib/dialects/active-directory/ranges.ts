import { LdapError } from '../../common/errors';
import type { BoundClient, FoundEntry } from '../../pool/operations/bound-client';
import { readEntry } from '../../pool/operations/answers';

const RANGE = /^(.*);range=(\d+)-(\d+|\*)$/i;
const MAX_SLICES = 1000;

/** Active Directory sends a long attribute in slices, named like `memberOf;range=0-1499`. */
export function hasRanges(entry: FoundEntry): boolean {
  for (const description of entry.attributes.keys()) if (RANGE.test(description)) return true;
  return false;
}

/** Fetches the remaining slices, and puts each whole attribute under its plain name. */
export async function completeRanges(client: BoundClient, entry: FoundEntry): Promise<void> {
  for (const [description, firstValues] of [...entry.attributes]) {
    const [, type, , firstEnd] = RANGE.exec(description) ?? [];
    if (type === undefined) continue;

    const slices = [firstValues];
    let end = firstEnd;
    while (end !== '*') {
      const start = Number(end) + 1;
      const next = await readEntry(client, entry.dn, {
        attributes: [`${type};range=${start}-*`],
        origin: entry.origin,
      });
      const [name = '', values = []] = [...(next?.attributes ?? [])].find(([key]) => RANGE.test(key)) ?? [];
      const [, , sliceStart, sliceEnd] = RANGE.exec(name) ?? [];
      slices.push(values);
      if (Number(sliceStart) !== start || slices.length > MAX_SLICES) {
        throw new LdapError(
          'DIRECTORY_ERROR',
          `${type} of "${entry.dn}" was cut short after ${start} values.`,
        );
      }
      end = sliceEnd;
    }
    entry.attributes.delete(description);
    entry.attributes.set(type, slices.flat());
  }
}
