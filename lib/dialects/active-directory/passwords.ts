import { swapValueRequest } from '../../ldap/messages/password-requests';
import type { Result } from '../../ldap/messages/results';
import type { Passwords, RefusalCode } from '../dialect';
import { rejectionIn } from '../generic/passwords';

// The text of a result opens with a Windows error number.
const ACCESS_DENIED = 0x5;
const PASSWORD_RESTRICTION = 0x52d;
const REFUSALS = new Map<number, RefusalCode>([
  [0x56, 'INVALID_CREDENTIALS'],
  [0x775, 'ACCOUNT_LOCKED'],
]);

/** Samba's and Windows's words for a write to the global catalog. */
const IS_CATALOG = /global catalog port|GC port/;
const CATALOG_ADVICE =
  "The global catalog (ports 3268 and 3269) takes no password changes. Put a controller of the user's own domain in url, on port 636 or 389.";

const errorNumber = ({ diagnostic }: Result): number => Number.parseInt(diagnostic.slice(0, 8), 16);
const encode = (password: string): Buffer => Buffer.from(`"${password}"`, 'utf16le');

/** Deleting the old value and adding the new is a change, which anybody may ask for. Replacing it is a reset. */
export const activeDirectoryPasswords: Passwords = {
  request: ({ dn, oldPassword, newPassword }) =>
    dn === undefined
      ? undefined
      : swapValueRequest(dn, 'unicodePwd', encode(oldPassword), encode(newPassword)),
  faultOf: ({ diagnostic }) => (IS_CATALOG.test(diagnostic) ? CATALOG_ADVICE : undefined),
  rejectionOf(result) {
    const number = errorNumber(result);
    const reason = rejectionIn(result);
    if (number === ACCESS_DENIED) return 'NOT_ALLOWED';
    return number === PASSWORD_RESTRICTION && reason === 'NOT_ALLOWED' ? 'OTHER' : reason;
  },
  refusalOf: (result) => REFUSALS.get(errorNumber(result)),
  isExpiredChangedByService: true,
};
