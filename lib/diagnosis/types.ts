/** What `diagnose` is to try, besides the strategy's own options and mounted rules. */
export interface DiagnoseOptions {
  /** A user to look for, by the name that they would type. */
  username?: string | undefined;
  /** That user's password, to try a login. It is not sent unless the user was found. */
  password?: string | undefined;
  /** Further groups to check, each by its DN or its name. */
  groups?: readonly string[] | undefined;
  /** Finds what the options leave out, such as the base, rather than report it as an error. @defaultValue `false` */
  discover?: boolean | undefined;
}

/** The outcome of one step of a diagnosis. */
export interface Finding {
  step:
    | 'connection'
    | 'tls'
    | 'service account'
    | 'server'
    | 'base'
    | 'login attribute'
    | 'user'
    | 'id'
    | 'password'
    | 'group'
    | 'rule'
    | 'cache'
    | 'watch';
  level: 'ok' | 'warning' | 'error';
  /** What was found and, unless all is well, what to write. For people: it may change between releases. */
  message: string;
}

/** Options to spread over the strategy's own. */
export interface DiscoveredOptions {
  url?: string | string[];
  activeDirectory?: true;
  idAttribute?: string;
  groups?: { baseDN?: string; attributes?: string[] };
}

/** What `diagnose` resolves to. */
export interface Diagnosis {
  /** No finding is an error. */
  ok: boolean;
  /** In the order of a login. Steps that depend on a failed one are left out. */
  findings: Finding[];
  /** Present with `discover`. */
  discovered?: DiscoveredOptions;
}
