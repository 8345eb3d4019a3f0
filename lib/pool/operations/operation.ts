import type { OperationEvent } from '../../common/channels';
import {
  bindRequest,
  compareRequest,
  type Comparison,
  type Request,
  type Search,
  searchRequest,
} from '../../ldap/messages/requests';

/** A request with what the trace and the counters need to know about it. */
export interface Operation {
  name: OperationEvent['operation'];
  request: Request;
  /** Whether servers often refuse the operation with result 50 even to an account that is properly bound. */
  isOftenDenied?: boolean;
  describe(): string;
}

export function bindOperation(dn: string, password: string, asksPolicy = true): Operation {
  return { name: 'bind', request: bindRequest(dn, password, asksPolicy), describe: () => `as "${dn}"` };
}

/** A service bind carries no control, since some servers hang up on any. */
export function serviceBindOperation(dn: string, password: string): Operation {
  return bindOperation(dn, password, false);
}

export function searchOperation(search: Search): Operation {
  return {
    name: 'search',
    request: searchRequest(search),
    isOftenDenied: search.base === '' && search.scope === 'base',
    describe: () => `"${search.base}" ${search.scope} ${search.filter.toString()}`,
  };
}

export function compareOperation(comparison: Comparison): Operation {
  return {
    name: 'compare',
    request: compareRequest(comparison),
    isOftenDenied: true,
    describe: () => `"${comparison.dn}" ${comparison.attribute}=${comparison.value}`,
  };
}
