import type { Section } from '../directives/section';
import type { Location } from '../paths/location';
import type { Scope } from '../paths/scope';
import type { RewriteRule } from './rewrite';

/** One host's access rules, and where its URLs lead. Sections and moves are in the order that Apache merges them. */
export interface Site {
  sections: Section[];
  root: string;
  /** The rules outside any section, which go before the mounts. */
  rewrites: RewriteRule[];
  /** The first that matches counts. */
  mounts: Mount[];
  /** Every section has one, even if it moves nothing. */
  moves: Moves[];
  /** The paths that the configuration shows to be folders. So are those above them. */
  folders: string[];
  /** Whether `<Proxy *>` guards the paths that no mount takes, since they too now lead to the application. */
  proxiesTheRest: boolean;
}

/** An Alias, a ProxyPass or one of their like. */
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
  /** Set if it may not count, so that it cannot be relied on to replace what it inherits. */
  isInDoubt?: boolean;
  indexes?: string[];
  fallbacks?: string[];
  rewriting?: { rules: RewriteRule[]; folder: string; base?: string };
  /** From Action and Script. Only the latter names a method. */
  actions?: { script: string; method?: string }[];
}
