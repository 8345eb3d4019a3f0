/** Who gets in. Where a list is allowed, any of its items may match; an empty list is an error. */
export type Rule =
  /** Anyone who is logged in. */
  | 'valid-user'
  /** A value of the user's login attribute. */
  | { user: string | readonly string[] }
  /** A group that holds the user, directly or through sub-groups: its DN or, with `groups.baseDN`, its name. */
  | { group: string | readonly string[] }
  /** The user's DN. */
  | { dn: string | readonly string[] }
  /** A value in the user's entry. As in Apache, any one pair is enough; use `all` to demand several. */
  | { attribute: Readonly<Record<string, string | readonly string[]>> }
  /** A search filter that the user's entry matches. Put values into it with `escapeFilter`. */
  | { filter: string }
  | { all: readonly Rule[] }
  | { any: readonly Rule[] }
  | { not: Rule };
