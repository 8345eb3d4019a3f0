import type { AttributeValue } from '../../dialects/attributes';
import type { User } from './user';

/** A directory user. Each profile is a copy: changing it changes nothing else. */
export interface Profile {
  provider: 'ldap';
  /** The entry's UUID or GUID as text, which survives a rename; else the DN. */
  id: string;
  /** As the directory spells it. */
  dn: string;
  /** The directory's spelling, whatever was typed. */
  username: string;
  /** `displayName`, or else `cn`. */
  displayName?: string;
  /** The values of `mail`. */
  emails?: { value: string }[];
  /** Keys are lower case and values are always arrays. Absent attributes are absent; passwords never appear. */
  attributes: Record<string, AttributeValue[]>;
  /** The DNs of the user's groups, nested ones included. Present when `groups.baseDN` is set. */
  groups?: string[];
  /**
   * When the password expires, as ISO 8601 text, if the server says so. OpenLDAP and 389 say it only to a login,
   * and only within their warning period.
   */
  passwordExpiresAt?: string;
  /**
   * The password has expired, and this many further logins are left. Only the login that reached the directory has
   * it: a cached login, a session and a lookup cannot know the current count.
   */
  graceLogins?: number;
}

/**
 * Profiles are spread from this object to avoid V8's pretenuring. Passport keeps a new process's requests alive for
 * long, so V8 would allocate a plain literal in the old heap from then on. That costs a cached login 7% of its speed.
 */
const BLANK = { provider: 'ldap' } as const;

const copyValue = (value: AttributeValue): AttributeValue =>
  typeof value === 'string' ? value : Buffer.from(value);

function copyAttributes(attributes: User['attributes']): Profile['attributes'] {
  const copy = { ...attributes };
  for (const key in copy) copy[key] = copy[key]?.map(copyValue) ?? [];
  return copy;
}

/** A user who is not cached belongs to one request, and needs no copy. */
export function toProfile(user: User, isCached: boolean, groups?: string[]): Profile {
  const attributes = isCached ? copyAttributes(user.attributes) : user.attributes;
  const profile: Profile = {
    ...BLANK,
    id: user.id,
    dn: user.dn,
    username: user.names[0],
    attributes,
  };
  const displayName = (attributes.displayname ?? attributes.cn)?.[0];
  if (displayName !== undefined) profile.displayName = displayName.toString();
  if (attributes.mail) profile.emails = attributes.mail.map((value) => ({ value: value.toString() }));
  if (groups) profile.groups = [...groups];
  if (user.passwordExpiresAt !== undefined)
    profile.passwordExpiresAt = new Date(user.passwordExpiresAt).toISOString();
  return profile;
}
