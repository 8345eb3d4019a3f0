import type { BoundClient } from '../pool/bound-client';

/** How a server tells of changes. */
export interface Changes {
  /** Rises with every write to an entry. */
  versionAttribute: string;
  groupClasses: string[];
  /** Names the server whose versions these are, where one address can stand for many. */
  whichServer?: (client: BoundClient) => Promise<string>;
}
