import type { DirectorySettings } from '../config/directory-settings';
import type { Entry, Result } from '../ldap/results';
import { activeDirectory } from './active-directory';
import { DomainSpellings } from './active-directory/spellings';
import type { Accounts, Dialect, RefusalCode, Spellings } from './dialect';
import { generic } from './generic';
import { openldap } from './openldap';

export function dialectFor(settings: DirectorySettings): Dialect {
  return settings.activeDirectory ? activeDirectory : openldap;
}

export function spellingsFor({ activeDirectory: domain, users }: DirectorySettings): Spellings | undefined {
  return domain && new DomainSpellings(users, domain);
}

/** What to fetch with a user. */
export function accountAttributes(settings: DirectorySettings): Accounts['attributes'] {
  const { ordinary } = dialectFor(settings).accounts.attributes;
  return { ...openldap.accounts.attributes, ordinary: [...new Set(['objectGUID', ...ordinary])] };
}

export function idOf(entry: Entry): string | undefined {
  return generic.accounts.idOf(entry) ?? activeDirectory.accounts.idOf(entry);
}

export function refusalOf(result: Result): RefusalCode | undefined {
  return activeDirectory.accounts.refusalOf(result) ?? generic.accounts.refusalOf(result);
}

/** Whether a filter or a list of attributes names one that the server derives from groups. */
export function mentionsMemberships(text: string): boolean {
  return /memberOf/i.test(text);
}

/** The selector of all attributes that brings a user's memberships along. */
export const membershipSelector = (settings: DirectorySettings): string =>
  settings.activeDirectory ? '*' : '+';
