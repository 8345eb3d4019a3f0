import { LdapError } from '../../errors';
import { type Entry, textsOf } from '../../ldap/results';

const DISABLED_FLAG = 0x2;
/** Windows counts time in ticks of 100 ns from this moment. */
const WINDOWS_EPOCH_MS = Date.UTC(1601, 0, 1);
const TICKS_PER_MS = 10_000;

/** Whether an account is disabled or past its end date. Without a bind, only the entry can say so. */
export function isClosedAccount(entry: Entry): boolean {
  const [flags] = textsOf(entry, 'userAccountControl');
  if (flags === undefined) {
    throw new LdapError(
      'DIRECTORY_ERROR',
      `Cannot tell whether "${entry.dn}" is disabled. Let bindDN read userAccountControl.`,
    );
  }
  const endTicks = Number(textsOf(entry, 'accountExpires')[0] ?? 0); // 0 means never
  const hasExpired = endTicks > 0 && WINDOWS_EPOCH_MS + endTicks / TICKS_PER_MS <= Date.now();
  return hasExpired || (Number(flags) & DISABLED_FLAG) !== 0;
}
