import { type Entry, textsOf } from '../../ldap/messages/results';
import { expiry } from '../closures';
import type { Closure } from '../dialect';

// The fields of shadow(5), as RFC 2307 stores them. Dates are days since 1970, and -1 is an empty field.

const DAY_MS = 86_400_000;

export const SHADOW_ATTRIBUTES = ['shadowExpire', 'shadowLastChange', 'shadowMax', 'shadowInactive'];

/** NaN if the value is no number. */
const daysIn = (entry: Entry, attribute: string): number => Number(textsOf(entry, attribute)[0] ?? -1);

/** The account ends when this day begins. Synology disables a user with day 1. Day 0 means no end. */
export function shadowExpiry(entry: Entry): Closure | undefined {
  const day = daysIn(entry, 'shadowExpire');
  return day <= 0 ? undefined : expiry('shadowExpire', day * DAY_MS);
}

/**
 * The account also ends once its password has been too old for `shadowInactive` days. Few servers update
 * `shadowLastChange` by themselves, so `passwordTime`, which is the server's own record, counts if it is later.
 */
export function shadowInactivity(entry: Entry, passwordTime: number): Closure | undefined {
  const inactiveDays = daysIn(entry, 'shadowInactive');
  const maxDays = daysIn(entry, 'shadowMax');
  const changeDay = daysIn(entry, 'shadowLastChange');
  if (!(inactiveDays >= 0 && maxDays >= 0 && changeDay > 0)) return undefined;
  const lastChangeDay = Math.max(changeDay, Math.floor(passwordTime / DAY_MS));
  return expiry('shadowInactive', (lastChangeDay + maxDays + inactiveDays) * DAY_MS);
}
