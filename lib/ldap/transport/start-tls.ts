import type { Socket } from 'node:net';
import { messageOf } from '../../common/errors';
import { IF_TLS_PORT, isTlsAlert, ServerFault } from './fault';
import { Framer } from '../messages/framing';
import { decodeReply, UNSOLICITED } from '../messages/replies';
import { START_TLS } from '../messages/requests';
import { describeResult, isBusy, ResultCode } from '../messages/results';

export const START_TLS_MESSAGE_ID = 1;

/** Sends StartTLS. `onAccepted` is called synchronously with the answer, so that no later byte is read in clear. */
export function requestStartTls(
  socket: Socket,
  server: string,
  onAccepted: () => void,
  onFault: (fault: ServerFault) => void,
): void {
  const framer = new Framer();
  const onData = (chunk: Buffer): void => {
    try {
      const [message, extra] = framer.push(chunk);
      if (!message) return;
      socket.off('data', onData);
      const reply = decodeReply(message);
      if (reply.kind !== 'result' || reply.tag !== START_TLS.resultTag)
        throw new Error('it sent something else');
      const { id, result } = reply;
      // OpenLDAP answers with result 52 if it cannot do TLS. In an unsolicited notice, 52 means a shutdown.
      const isTemporary = id === UNSOLICITED ? isBusy(result) : result.code === ResultCode.busy;
      if (isTemporary) {
        onFault(new ServerFault('busy', `${server} answered StartTLS with ${describeResult(result)}.`));
        return;
      }
      if (result.code !== ResultCode.success) throw new Error(describeResult(result));
      // Anyone on the path could have written what follows the answer in clear.
      if (id !== START_TLS_MESSAGE_ID || extra || framer.isMidMessage) throw new Error('it sent stray data');
      onAccepted();
    } catch (error) {
      const problem = isTlsAlert(chunk)
        ? `it sent a TLS alert. ${IF_TLS_PORT}`
        : `${messageOf(error)}. Enable TLS on the server, or use ldaps://.`;
      onFault(new ServerFault('tls', `${server} refused StartTLS: ${problem}`, error));
    }
  };
  socket.on('data', onData).write(START_TLS.encode(START_TLS_MESSAGE_ID));
}
