import type { Entry, Result } from '../ldap/results';
import type { BoundClient, FoundEntry } from '../pool/bound-client';

/** All that is true of one kind of directory server. */
export interface Dialect {
  name: 'openldap' | 'active-directory' | 'generic';
  accounts: Accounts;
  /** Whether a compare may stand in for a search. */
  trustsCompare: boolean;
  /** Whether an attribute exists. A server may answer for a misspelt one as for one that an entry lacks. */
  knowsAttribute?: (client: BoundClient, type: string) => Promise<boolean>;
  /** Absent where groups only list their members, and the nesting is ours to follow. */
  nesting?: Nesting;
  changes: Changes;
}

/** How a server describes an account. */
export interface Accounts {
  /** What to fetch with a user, apart by whether `*` or `+` covers it. */
  attributes: { ordinary: string[]; operational: string[] };
  /** The entry's lasting identity, as text. */
  idOf(entry: Entry): string | undefined;
  /** Without a bind, only the entry can say so. */
  isClosed(entry: Entry): boolean;
  /** What a user's bind means, if this server has its own way to say it. */
  refusalOf(result: Result): RefusalCode | undefined;
}

export type RefusalCode =
  | 'INVALID_CREDENTIALS'
  | 'ACCOUNT_LOCKED'
  | 'ACCOUNT_DISABLED'
  | 'ACCOUNT_EXPIRED'
  | 'PASSWORD_EXPIRED'
  | 'PASSWORD_MUST_CHANGE'
  | 'LOGON_RESTRICTED';

/** An entry, and the server that holds it. */
export type Member = Pick<FoundEntry, 'dn' | 'origin'>;

/** Memberships that the server works out itself. */
export interface Nesting {
  /** The groups that hold a user without listing them. */
  primaryGroups(client: BoundClient, user: Member): Promise<string[]>;
  /** Whether a group holds a user or a group, at any depth. */
  isInChain(client: BoundClient, member: Member, groupDN: string): Promise<boolean>;
  /** The groups under `base` that hold the user or are, or hold, one of their `primary` groups. */
  groupsInChain(client: BoundClient, user: Member, primary: string[], base: string): Promise<string[]>;
  /** Whether `isInChain` says no only because it may not see the user's memberships. */
  isHidden(client: BoundClient, user: Member): Promise<boolean>;
}

/** How a server tells of changes. */
export interface Changes {
  /** Rises with every write to an entry. */
  versionAttribute: string;
  groupClasses: string[];
  /** Names the server whose versions these are, where one address can stand for many. */
  whichServer?: (client: BoundClient) => Promise<string>;
}

/** The ways to type one user's name, where there are several. */
export interface Spellings {
  /** Attributes that hold a further name. */
  attributes: string[];
  /** The name without its qualifier. */
  accountOf(typed: string): string;
  /** What a name can mean, best first. */
  meanings(client: BoundClient, typed: string): Promise<Meaning[]>;
}

/** One thing that a name can mean. */
export interface Meaning {
  filter: string;
  /** The domain that the name was qualified with. A forest can have the same account name in each. */
  domainDN?: string;
}
