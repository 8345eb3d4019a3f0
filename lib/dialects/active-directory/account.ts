import { LdapError } from '../../errors';
import { type Entry, ResultCode, textsOf, valuesOf } from '../../ldap/results';
import type { Accounts, RefusalCode } from '../dialect';

const DISABLED_FLAG = 0x2;
/** Windows counts time in ticks of 100 ns from this moment. */
const WINDOWS_EPOCH_MS = Date.UTC(1601, 0, 1);
const TICKS_PER_MS = 10_000;

/** By the "data" field in the diagnostic. 525 and 52e stay alike, so names cannot be probed. */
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

export const accounts: Accounts = {
  attributes: { ordinary: ['objectGUID', 'userAccountControl', 'accountExpires'], operational: [] },
  idOf(entry) {
    const [guid] = valuesOf(entry, 'objectGUID');
    return guid?.length === 16 ? formatGuid(guid) : undefined;
  },
  isClosed,
  refusalOf: ({ code, diagnostic }) =>
    code === ResultCode.invalidCredentials
      ? REASONS.get(/\bdata ([\da-f]+)\b/.exec(diagnostic.toLowerCase())?.[1])
      : undefined,
};

/** Windows stores the first three fields of a GUID little-endian. */
function formatGuid(bytes: Buffer): string {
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

function isClosed(entry: Entry): boolean {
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
