import { type Entry, ResultCode, textsOf, valuesOf } from '../../ldap/messages/results';
import { disabled, disabledIf, expiry, isUUID, timeOf } from '../closures';
import type { Accounts, RefusalCode } from '../dialect';

const DISABLED_FLAG = 0x2;
/** Windows counts time in ticks of 100 ns from this moment. */
const WINDOWS_EPOCH_MS = Date.UTC(1601, 0, 1);
const TICKS_PER_MS = 10_000;
/** This value, like 0, means "never". */
const NEVER_TICKS = 2 ** 63;

const PASSWORD_END = 'msDS-UserPasswordExpiryTimeComputed';

/** One of these is in every account's entry: the first in a domain, the others in AD LDS. */
export const STATE_WITNESSES = ['userAccountControl', 'msDS-UserAccountDisabled', 'msDS-UserPasswordExpired'];

/** The keys are the diagnostic's "data" field. 525 (no such user) and 52e are left out, so names cannot be probed. */
const REASONS = new Map<string | undefined, RefusalCode>([
  ['52f', 'LOGON_RESTRICTED'],
  ['530', 'LOGON_RESTRICTED'],
  ['531', 'LOGON_RESTRICTED'],
  ['532', 'PASSWORD_EXPIRED'],
  ['533', 'ACCOUNT_DISABLED'],
  ['534', 'LOGON_RESTRICTED'],
  ['569', 'LOGON_RESTRICTED'],
  ['701', 'ACCOUNT_EXPIRED'],
  ['773', 'PASSWORD_MUST_CHANGE'],
  ['775', 'ACCOUNT_LOCKED'],
]);

export const activeDirectoryAccounts: Accounts = {
  attributes: {
    ordinary: [
      'objectGUID',
      'userAccountControl',
      'accountExpires',
      'msDS-UserAccountDisabled',
      'pwdLastSet',
      'whenChanged',
      'uSNChanged',
      'lockoutTime',
    ],
    operational: [],
    computed: [PASSWORD_END],
  },
  identityOf(entry) {
    const [guid] = valuesOf(entry, 'objectGUID');
    return guid?.length === 16 ? formatGuid(guid) : undefined;
  },
  identityFilter(identity) {
    if (!isUUID(identity)) return undefined;
    // Formatting swaps the byte order, so formatting again restores the stored order.
    const stored = formatGuid(Buffer.from(identity.replaceAll('-', ''), 'hex'));
    return `(objectGUID=${stored.replaceAll('-', '').replace(/../g, '\\$&')})`;
  },
  passwordTimeOf(entry) {
    const ticks = Number(textsOf(entry, 'pwdLastSet')[0]);
    // 0 means "must change at next logon".
    return ticks === 0 ? -1 : ticksToMs(ticks);
  },
  modifiedTimeOf: (entry) => timeOf(entry, 'whenChanged'),
  passwordEndOf: (entry) => endIn(entry, PASSWORD_END),
  closuresOf: (entry) => [
    (Number(textsOf(entry, 'userAccountControl')[0]) & DISABLED_FLAG) !== 0 && disabled('userAccountControl'),
    disabledIf(entry, 'msDS-UserAccountDisabled', 'true'),
    expiry('accountExpires', endIn(entry, 'accountExpires')),
  ],
  refusalOf: ({ code, diagnostic }) =>
    code === ResultCode.invalidCredentials
      ? REASONS.get(/\bdata ([\da-f]+)\b/.exec(diagnostic.toLowerCase())?.[1])
      : undefined,
};

const ticksToMs = (ticks: number): number => Math.floor(WINDOWS_EPOCH_MS + ticks / TICKS_PER_MS);

function endIn(entry: Entry, attribute: string): number | undefined {
  const ticks = Number(textsOf(entry, attribute)[0]);
  return ticks > 0 && ticks < NEVER_TICKS ? ticksToMs(ticks) : undefined;
}

/** Windows stores the first three fields of a GUID little-endian. */
export function formatGuid(bytes: Buffer): string {
  const field = (start: number, end: number): Buffer => Buffer.from(bytes.subarray(start, end));
  const fields = [
    field(0, 4).reverse(),
    field(4, 6).reverse(),
    field(6, 8).reverse(),
    field(8, 10),
    field(10, 16),
  ];
  return fields.map((part) => part.toString('hex')).join('-');
}
