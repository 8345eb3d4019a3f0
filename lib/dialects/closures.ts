import { type Entry, textsOf } from '../ldap/messages/results';
import type { Closure } from './dialect';

const GENERALIZED_TIME = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?([.,]\d+)?(?:Z|([+-]\d\d)(\d\d)?)?$/i;

export const isUUID = (text: string): boolean => /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text);

/** Whether an attribute has this value, in any letter case. */
export function says(entry: Entry, attribute: string, value: string): boolean {
  return textsOf(entry, attribute).some((text) => text.trim().toLowerCase() === value);
}

/** A GeneralizedTime (RFC 4517, section 3.3.13) in milliseconds: NaN if malformed, `undefined` if absent. */
export function timeOf(entry: Entry, attribute: string): number | undefined {
  const text = textsOf(entry, attribute)[0];
  if (text === undefined) return undefined;
  const [, year, month, day, hour, minute, second, fraction, zone, zoneMinutes = 0] =
    GENERALIZED_TIME.exec(text.trim()) ?? [];
  const time = Date.UTC(
    Number(year),
    Number(month) - 1,
    Number(day),
    Number(hour),
    Number(minute ?? 0),
    Number(second ?? 0),
  );
  // The fraction belongs to the last unit that is given.
  let unitMs = 3_600_000;
  if (minute) unitMs = 60_000;
  if (second) unitMs = 1000;
  const fractionMs = fraction ? Number(fraction.replace(',', '.')) * unitMs : 0;
  const aheadMinutes = zone ? Number(zone) * 60 + Number(`${zone.charAt(0)}${zoneMinutes}`) : 0;
  return time + fractionMs - aheadMinutes * 60_000;
}

export const disabled = (attribute: string): Closure => ({
  code: 'ACCOUNT_DISABLED',
  at: -Infinity,
  attribute,
});

export const disabledIf = (entry: Entry, attribute: string, value: string): Closure | false =>
  says(entry, attribute, value) && disabled(attribute);

/** An end date that cannot be read counts as past. */
export function expiry(attribute: string, at: number | undefined): Closure | undefined {
  if (at === undefined) return undefined;
  return { code: 'ACCOUNT_EXPIRED', at: Number.isNaN(at) ? -Infinity : at, attribute };
}
