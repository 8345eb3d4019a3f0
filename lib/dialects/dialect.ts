import type { DialectName } from '../config/directory-options';
import type { RejectionReason } from '../common/errors';
import type { Request } from '../ldap/messages/requests';
import type { Entry, Result } from '../ldap/messages/results';
import type { BoundClient, FoundEntry } from '../pool/operations/bound-client';
import type { Changes } from './changes';

/** All that is true of one kind of directory server. */
export interface Dialect {
  name: DialectName;
  /** Returns this dialect, adjusted to what the root DSE offers; `undefined` for another kind of server. */
  recognize(rootDSE: Entry): Dialect | undefined;
  /** The only attributes that hold an account's state, in lower case. Absent if the server may be a proxy. */
  stateAttributes?: ReadonlySet<string>;
  accounts: Accounts;
  passwords: Passwords;
  /** Whether a user's bind may carry the password policy control. Some servers hang up on any control. */
  takesPolicyControl(user?: Entry): boolean;
  /** Whether a compare may stand in for a search. */
  trustsCompare: boolean;
  /** Whether reading an entry may give its DN as we spelt it, rather than as it is stored. */
  echoesDN: boolean;
  /** Whether a dynamic group's members show in compares and searches. */
  expandsDynamicGroups: boolean;
  /** Whether an attribute exists. Absent where the server objects to a misspelt one by itself. */
  knowsAttribute?: (client: BoundClient, type: string, user: Member) => Promise<boolean>;
  /** Absent where groups only list their members, so that we must follow the nesting ourselves. */
  nesting?: Nesting;
  /** Absent where a group lists the members from other domains by their own DNs. */
  trusts?: Trusts;
  changes: Changes;
}

/** How a server describes an account. accounts.ts applies every dialect's description on every server. */
export interface Accounts {
  /** What to fetch with a user: what `*` covers, what `+` covers, and what has to be asked for by name. */
  attributes: { ordinary: string[]; operational: string[]; computed?: string[] };
  /** The entry's lasting identity, as text. */
  identityOf(entry: Entry): string | undefined;
  /** The filter that finds the entry with this identity, if the identity has this server's format. */
  identityFilter(identity: string): string | undefined;
  /** When the password was last set, as `Date.now()` counts; negative if a reset has erased that time. */
  passwordTimeOf?(entry: Entry): number | undefined;
  /** When the entry was last written. */
  modifiedTimeOf?(entry: Entry): number | undefined;
  /** When the password expires. */
  passwordEndOf?(entry: Entry): number | undefined;
  /** Set if the server may accept an expired password, so that we must refuse the login ourselves. */
  acceptsExpiredPassword?: { attribute: string };
  /** Each way in which the entry says that the account is closed, or will be. */
  closuresOf(entry: Entry, passwordTime: number): (Closure | false | undefined)[];
  /** What the result of a user's bind means, if this server has its own way to say it. */
  refusalOf?(result: Result): RefusalCode | undefined;
}

/** How a user changes their own password. */
export interface Passwords {
  /** Returns `undefined` if the request needs the user's DN and that is unknown. */
  request(change: WantedChange): Request | undefined;
  /** Advice for the operator, if the change failed because this server accepts no password changes. */
  faultOf?(result: Result): string | undefined;
  /** The reason, if the change was refused because of the account or the old password. */
  refusalOf(result: Result): RefusalCode | undefined;
  /** The reason, if a password policy refused the change. Asked after `refusalOf`; `undefined` means a server fault. */
  rejectionOf(result: Result): RejectionReason | undefined;
  /** Whether a user who can no longer bind needs another account to send the change. */
  isExpiredChangedByService: boolean;
}

export interface WantedChange {
  /** `undefined` if the user's entry cannot be read. */
  dn: string | undefined;
  oldPassword: string;
  newPassword: string;
  /** Whether the request may carry the password policy control. */
  asksPolicy: boolean;
}

/** A reason why an account cannot log in, such as being disabled or expired. */
export interface Closure {
  code: RefusalCode;
  /** When the account closes, as `Date.now()` counts. */
  at: number;
  /** The attribute that says so. */
  attribute: string;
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
  /** The user's groups under `base`, at any depth, including the `primary` groups and those above them. */
  groupsInChain(client: BoundClient, user: Member, primary: string[], base: string): Promise<string[]>;
  /**
   * These entries' groups under `base`, at any depth, found a level at a time. `isWhole` is false if a chain leads
   * through an entry that we may not see. The search stops early at `wanted`.
   */
  groupsAbove(
    client: BoundClient,
    dns: string[],
    base: string,
    wanted?: string,
  ): Promise<{ groups: string[]; isWhole: boolean }>;
  /** Whether `isInChain` says no only because it may not see the user's memberships. */
  isHidden(client: BoundClient, user: Member): Promise<boolean>;
}

/** How a group holds the users and groups of a trusted forest. */
export interface Trusts {
  /** The user's groups that count in other domains, and the SIDs of the user and of those groups. */
  principalsOf(client: BoundClient, user: Member): Promise<{ groups: string[]; sids: string[] }>;
  /** The DN under which a group of this server lists a foreign SID. */
  standInFor(sid: string, groupDN: string): string;
}

/** The ways to type one user's name, where there are several. */
export interface Spellings {
  /** Attributes that hold a further name. */
  attributes: string[];
  /** The name without its qualifier. */
  accountOf(typed: string): string;
  /** The searches that a typed name can stand for, best first. */
  meanings(client: BoundClient, typed: string): Promise<Meaning[]>;
}

/** One thing that a name can mean. */
export interface Meaning {
  filter: string;
  /** The domain that the name was qualified with. A forest can have the same account name in each. */
  domainDN?: string;
}
