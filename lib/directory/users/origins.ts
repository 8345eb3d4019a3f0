import { isRecord } from '../../config/checks';
import { hiddenField } from '../../common/hidden-field';
import { processWide } from '../../common/process-wide';
import type { Profile } from './profile';
import type { Subject } from '../subject';

/** Where a profile came from. A session needs more of its user than a profile shows. */
export interface ProfileOrigin {
  directory: object;
  subject: Subject;
}

/** Keyed by a profile's `attributes` object, so that a copy made with `{ ...profile }` is still recognised. */
const origins = processWide('profile origins', () => hiddenField<object, ProfileOrigin>());

export function noteOrigin({ attributes }: Profile, origin: ProfileOrigin): void {
  origins.set(attributes, origin);
}

export function originOf(profile: unknown): ProfileOrigin | undefined {
  return isRecord(profile) && isRecord(profile.attributes) ? origins.get(profile.attributes) : undefined;
}
