import net from 'node:net';
import tls from 'node:tls';
import { messageOf } from '../errors';
import { ServerFault, socketFault } from './fault';
import { Framer } from './framing';
import { decodeReply } from './replies';
import { START_TLS } from './requests';
import { describeResult, ResultCode } from './results';
import { type Address, formatAddress } from './url';

const KEEP_ALIVE_MS = 30_000;
export const START_TLS_MESSAGE_ID = 1;

export interface DialOptions {
  address: Address;
  secureContext: () => tls.SecureContext;
  verifyServerCert: boolean;
  /** The name that the certificate must carry, if not the host dialled. */
  servername: string | undefined;
  connectTimeoutMs: number;
  /** Work that nobody waits for: it must not keep the process alive, and ends when this signal aborts. */
  background?: AbortSignal;
}

/** Resolves to a socket that is as secure as its address demands. Nothing but StartTLS has been sent on it. */
export function dial(options: DialOptions): Promise<net.Socket> {
  const { address, connectTimeoutMs, background } = options;
  const server = formatAddress(address);

  return new Promise((resolve, reject) => {
    const tcp = net.connect({
      host: address.host,
      port: address.port,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: KEEP_ALIVE_MS,
      signal: background,
    });
    let socket = tcp;
    let stage = 'the connection';

    const fail = (fault: ServerFault): void => {
      clearTimeout(timer);
      socket.destroy();
      reject(fault);
    };
    const onError = (error: Error): void => fail(socketFault('unreachable', server, error));
    const onClose = (): void => fail(new ServerFault('unreachable', `${server} hung up during ${stage}.`));
    const onTimeout = (): void =>
      fail(
        new ServerFault(
          'unreachable',
          `${server} did not complete ${stage} within connectTimeoutMs (${connectTimeoutMs} ms).`,
        ),
      );
    const succeed = (): void => {
      clearTimeout(timer);
      tcp.off('close', onClose);
      resolve(socket);
    };
    const handshake = (): void => {
      stage = 'the TLS handshake';
      socket = secure(tcp, options).on('error', onError).once('secureConnect', succeed);
    };

    const timer = connectTimeoutMs > 0 ? setTimeout(onTimeout, connectTimeoutMs) : undefined;
    if (background) {
      timer?.unref();
      tcp.unref();
    }
    tcp.on('error', onError).once('close', onClose);
    tcp.once('connect', () => {
      if (address.mode === 'none') succeed();
      else if (address.mode === 'ssl') handshake();
      else {
        stage = 'StartTLS';
        requestStartTls(tcp, server, handshake, fail);
      }
    });
  });
}

function secure(socket: net.Socket, options: DialOptions): tls.TLSSocket {
  const name = options.servername ?? options.address.host;
  return tls.connect({
    socket,
    host: name,
    servername: net.isIP(name) ? undefined : name, // SNI may not carry an address
    secureContext: options.secureContext(),
    rejectUnauthorized: options.verifyServerCert,
  });
}

function requestStartTls(
  socket: net.Socket,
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
      if (reply.result.code === ResultCode.busy) {
        onFault(new ServerFault('busy', `${server} answered StartTLS with ${describeResult(reply.result)}.`));
        return;
      }
      if (reply.result.code !== ResultCode.success) throw new Error(describeResult(reply.result));
      // Anyone on the path could have written what follows the answer in clear.
      if (reply.id !== START_TLS_MESSAGE_ID || extra || framer.isMidMessage)
        throw new Error('it sent stray data');
      onAccepted();
    } catch (error) {
      const advice = 'Enable TLS on the server, or use ldaps://.';
      onFault(new ServerFault('tls', `${server} refused StartTLS: ${messageOf(error)}. ${advice}`, error));
    }
  };
  socket.on('data', onData).write(START_TLS.encode(START_TLS_MESSAGE_ID));
}
