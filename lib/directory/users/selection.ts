import type { DirectorySettings } from '../../config/directory-settings';
import { accountAttributes } from '../../dialects/accounts';
import { isPasswordAttribute, needsOwnRead, profileKey } from '../../dialects/attributes';
import type { Dialect } from '../../dialects/dialect';
import { STAMP_ATTRIBUTES } from '../../dialects/stamp';

const PROFILE_ATTRIBUTES = ['cn', 'displayName', 'mail'];

export interface AttributeLists {
  /** What the search for a user asks for. */
  searched: string[];
  /** What a search cannot return, so that it takes a separate read of the entry. */
  readAlone: string[];
}

const distinct = (names: string[]): string[] =>
  [...new Set(names)].filter((name) => !isPasswordAttribute(name));

/** Which attributes are fetched with a user. */
export class AttributeSelection {
  /** What the profile shows. */
  readonly wanted: string[];
  /** The profile keys of the attributes that are fetched for our own use, and left out of the profile. */
  readonly hidden: ReadonlySet<string>;
  /** What names, identifies and shows a user. */
  readonly #basics: string[];
  /** The attributes that hold an account's state, on every kind of server. */
  readonly #state: string[];
  /** What the options add. */
  readonly #extras: string[];
  #lists: AttributeLists | undefined;
  /** The dialect that `#lists` was made for. */
  #dialect: Dialect | undefined;
  #readsExtrasAlone = false;

  /** `nameAttributes` are the attributes by which a name finds an entry. */
  constructor(settings: DirectorySettings, nameAttributes: string[]) {
    const { users, attributes, binaryAttributes, idAttribute, watch } = settings;
    const { ordinary, operational, computed } = accountAttributes(settings);
    const ids = idAttribute ? [idAttribute] : [];
    const stamps = watch ? STAMP_ATTRIBUTES : [];
    this.#extras = [...users.urlAttributes, ...attributes, ...binaryAttributes];
    this.#basics = [users.loginAttribute, ...PROFILE_ATTRIBUTES, ...nameAttributes, ...ids];
    this.#state = [...ordinary, ...operational, ...computed, ...stamps];
    this.wanted = [users.loginAttribute, ...PROFILE_ATTRIBUTES, ...this.#extras];

    const unasked = [
      ...(this.wanted.includes('*') ? [] : [...nameAttributes, ...ordinary, ...ids]),
      ...(this.wanted.includes('+') ? [] : operational),
      ...computed,
      ...stamps,
    ];
    const wantedKeys = new Set(this.wanted.map(profileKey));
    this.hidden = new Set(unasked.map(profileKey).filter((key) => !wantedKeys.has(key)));
  }

  /** Returns the same arrays each time, so that their encoding can be reused. */
  listsFor(dialect: Dialect | undefined): AttributeLists {
    if (this.#lists && dialect === this.#dialect) return this.#lists;

    const state = this.#state.filter((name) => dialect?.stateAttributes?.has(name.toLowerCase()) ?? true);
    const isAlone = (name: string): boolean => this.#readsExtrasAlone || needsOwnRead(name);
    const searched = distinct([...this.#basics, ...this.#extras.filter((name) => !isAlone(name)), ...state]);
    this.#dialect = dialect;
    this.#lists = { searched, readAlone: distinct(this.#extras.filter(isAlone)) };
    return this.#lists;
  }

  /**
   * Moves the options' attributes to a separate read, after the server has refused a search for one of them without
   * saying which.
   */
  readExtrasAlone(): void {
    if (!this.#readsExtrasAlone) this.#lists = undefined;
    this.#readsExtrasAlone = true;
  }
}
