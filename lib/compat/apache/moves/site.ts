import type { Section } from '../directives/section';
import type { Location } from '../paths/location';
import type { Scope } from '../paths/scope';
import type { RewriteRule } from './rewrite';

/** One host's access rules, and where its URLs lead. Sections and moves are in the order that Apache merges them. */
export interface Site {
  sections: Section[];
  root: string;
  /** The RewriteRule lines outside any section. Apache runs them before it tries the mounts. */
  rewrites: RewriteRule[];
  /** The first mount that matches is used. */
  mounts: Mount[];
  /** Every section has an entry, even if it moves no request. */
  moves: Moves[];
  /** The paths that the configuration shows to be folders. Their parents are folders too. */
  folders: string[];
  /** Whether `<Proxy *>` also guards the paths that no mount takes, since they too reach the application. */
  proxiesTheRest: boolean;
}

/** A mapping from URLs to files or to a backend, such as an Alias or a ProxyPass. */
export interface Mount {
  /** `exempt` is `ProxyPass /path !`. */
  kind: 'alias' | 'proxy' | 'exempt';
  from: Location;
  to: string;
  isScript: boolean;
  isInLocation: boolean;
}

/** How a section, or the whole server, sends a request on after its rules are met. */
export interface Moves {
  scope: Scope;
  /** Set if these settings may not apply, so the inherited ones still count too. */
  isUndecided?: boolean;
  indexes?: string[];
  fallbacks?: string[];
  rewriting?: { rules: RewriteRule[]; folder: string; base?: string };
  /** The Action and Script lines. Only Script names a method. */
  actions?: { script: string; method?: string }[];
}
