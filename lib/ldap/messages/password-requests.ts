import { Attribute, Ber, BerWriter, Change, ModifyRequest, ProtocolOperation } from 'ldapts';
import { PASSWORD_POLICY_REQUEST } from './controls';
import { envelope } from './envelope';
import type { Request } from './requests';

const PASSWORD_MODIFY_OID = '1.3.6.1.4.1.4203.1.11.1';

/** The Password Modify operation (RFC 3062). Without `dn`, it is for whoever the connection is bound as. */
export function passwordModifyRequest(
  dn: string | undefined,
  oldPassword: string,
  newPassword: string,
  asksPolicy: boolean,
): Request {
  // Without a new password, the server makes one up.
  if (!oldPassword || !newPassword) throw new TypeError('A change needs both passwords');
  const writeMessage = (writer: BerWriter): void => {
    const value = new BerWriter();
    value.startSequence();
    [dn, oldPassword, newPassword].forEach((text, field) => {
      if (text) value.writeBuffer(Buffer.from(text), Ber.Context | field);
    });
    value.endSequence();
    writer.writeString(PASSWORD_MODIFY_OID, Ber.Context);
    writer.writeBuffer(value.buffer, Ber.Context | 1);
  };
  const protocolOperation = ProtocolOperation.LDAP_REQ_EXTENSION;
  const controls = asksPolicy ? [PASSWORD_POLICY_REQUEST] : undefined;
  return {
    encode: (messageId) => envelope({ messageId, protocolOperation, controls, writeMessage }),
    resultTag: ProtocolOperation.LDAP_RES_EXTENSION,
  };
}

/** One modify that deletes the value `from` and adds `to`. Nothing changes if `from` is not there. */
export function swapValueRequest(dn: string, type: string, from: Buffer, to: Buffer): Request {
  const change = (operation: 'add' | 'delete', value: Buffer): Change =>
    new Change({ operation, modification: new Attribute({ type, values: [value] }) });
  const changes = [change('delete', from), change('add', to)];
  return {
    encode: (messageId) => envelope(new ModifyRequest({ messageId, dn, changes })),
    resultTag: ProtocolOperation.LDAP_RES_MODIFY,
  };
}
