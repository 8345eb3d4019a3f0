import { type HostAccess, hostAccessFor } from '../directives/host-access';
import { type Combination, combine, type Condition, condition } from '../directives/requirements';
import type { Place } from '../problems';
import type { Policy } from './policy';

/** All that a policy demands of a method, with Order, Allow, Deny and Satisfy put in terms of Require. */
export function demandsOf({ hostAccess, requirement }: Policy, method: string): Combination | undefined {
  if (!hostAccess) return requirement;
  const { allow, deny, allowsByDefault, satisfyAny } = hostAccessFor(hostAccess, method);
  const always = (isGranted: boolean): Condition => condition(hostAccess.place, { kind: 'all', isGranted });

  const allowed = combine('any', ...allow, always(false));
  const notDenied = deny.map((rule) => ({ ...rule, isNegated: true }));
  const byDefault = combine(
    'all',
    always(!requirement || !opensByAccident(hostAccess, method)),
    ...notDenied,
  );
  const host = allowsByDefault ? combine('any', allowed, byDefault) : combine('all', allowed, ...notDenied);
  if (!requirement) return host;

  // Wrapped, so that Require lines which are limited to other methods still let this one pass.
  return combine(satisfyAny ? 'any' : 'all', host, combine('all', always(true), requirement));
}

/** With `Satisfy any` and nothing to deny a host, every host passes, and Apache never looks at a Require. */
export function opensByAccident(access: HostAccess, method: string): Place | undefined {
  const { allow, deny, allowsByDefault, satisfyAny } = hostAccessFor(access, method);
  const isMeant = allow.some(({ test }) => test.kind === 'all');
  return allowsByDefault && deny.length === 0 && !isMeant ? satisfyAny : undefined;
}
