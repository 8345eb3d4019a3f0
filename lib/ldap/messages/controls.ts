import { Ber, type BerReader, type BerWriter, Control, PagedResultsControl } from 'ldapts';
import { LdapError } from '../../common/errors';
import { PaddedBerReader } from './ber-reader';
import { enter, present, readBytes, SEQUENCE } from './replies';
import type { Result } from './results';

export const PASSWORD_POLICY_OID = '1.3.6.1.4.1.42.2.27.8.5.1';
/** Some servers add this control to their answers, unasked, while a password must be changed. */
export const PASSWORD_EXPIRED_OID = '2.16.840.1.113730.3.4.4';
/** Some servers add this control, with the seconds that are left, when a password is about to expire. */
const PASSWORD_EXPIRING_OID = '2.16.840.1.113730.3.4.5';
const POLICY_WARNING = 0xa0;
const SECONDS_LEFT = 0x80;
const GRACE_LOGINS_LEFT = 0x81;
const POLICY_ERROR = 0x81;

/** Asks the server to say why a password is unusable. Servers that do not know the control ignore it. */
export const PASSWORD_POLICY_REQUEST = new Control(PASSWORD_POLICY_OID);

export interface RequestControl {
  oid: string;
  value?: Buffer;
  isCritical?: boolean;
}

/** A control whose value the caller has encoded. */
export class EncodedControl extends Control {
  readonly #value: Buffer | undefined;

  constructor({ oid, value, isCritical }: RequestControl) {
    super(oid, { critical: isCritical });
    this.#value = value;
  }

  protected override writeControl(writer: BerWriter): void {
    if (this.#value) writer.writeBuffer(this.#value, Ber.OctetString);
  }
}

function readControl<T>(result: Result, oid: string, read: (reader: BerReader) => T): T | undefined {
  const value = result.controls?.get(oid);
  if (!value?.length) return undefined;
  try {
    const reader = new PaddedBerReader(value);
    enter(reader, SEQUENCE);
    return read(reader);
  } catch (cause) {
    throw new LdapError('DIRECTORY_ERROR', `The directory sent a malformed control (${oid}).`, { cause });
  }
}

/** The `error` of the password policy response (draft-behera-ldap-password-policy), if there is one. */
export function passwordPolicyError(result: Result): number | undefined {
  return readControl(result, PASSWORD_POLICY_OID, (reader) => {
    if (reader.peek() === POLICY_WARNING) reader.offset = enter(reader);
    return reader.remain > 0 ? present(reader.readTag(POLICY_ERROR)) : undefined;
  });
}

/** What a successful bind says of a password that is about to expire, or has expired. */
export interface PasswordWarning {
  secondsLeft?: number;
  /** How many further binds the expired password is good for. */
  graceLogins?: number;
}

export function passwordWarningOf(result: Result): PasswordWarning | undefined {
  const warning = readControl(result, PASSWORD_POLICY_OID, (reader): PasswordWarning | undefined => {
    if (reader.peek() !== POLICY_WARNING) return undefined;
    enter(reader);
    const tag = reader.peek();
    if (tag !== SECONDS_LEFT && tag !== GRACE_LOGINS_LEFT) return undefined;
    const count = present(reader.readTag(tag));
    if (count < 0) return undefined;
    return tag === SECONDS_LEFT ? { secondsLeft: count } : { graceLogins: count };
  });
  if (warning) return warning;
  const seconds = result.controls?.get(PASSWORD_EXPIRING_OID)?.toString() ?? '';
  return /^\d{1,10}$/.test(seconds) ? { secondsLeft: Number(seconds) } : undefined;
}

/** The cookie that asks for the next page (RFC 2696), or `undefined` after the last one. */
export function nextPageCookie(result: Result): Buffer | undefined {
  const cookie = readControl(result, PagedResultsControl.type, (reader) => {
    present(reader.readInt());
    return readBytes(reader);
  });
  return cookie?.length ? cookie : undefined;
}
