import { textsOf } from '../ldap/results';
import type { Dialect } from './dialect';
import { generic } from './generic';

/** The value of pwdAccountLockedTime by which an administrator, not a run of wrong passwords, locks an account. */
const LOCKED_FOR_GOOD = '000001010000Z';

export const openldap: Dialect = {
  ...generic,
  name: 'openldap',
  accounts: {
    ...generic.accounts,
    attributes: { ordinary: [], operational: ['entryUUID', 'pwdAccountLockedTime'] },
    isClosed: (entry) => textsOf(entry, 'pwdAccountLockedTime').includes(LOCKED_FOR_GOOD),
  },
};
