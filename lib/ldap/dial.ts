import net from 'node:net';
import tls from 'node:tls';
import { messageOf } from '../errors';
import { handshakeFault, ServerFault } from './fault';
import { requestStartTls } from './start-tls';
import { type Address, formatAddress } from './url';

const KEEP_ALIVE_MS = 30_000;
/** Plain sockets all read into this, which spares an allocation of its size for each reply. */
const READ_BUFFER = Buffer.allocUnsafeSlow(65_536);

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

export interface Dialled {
  socket: net.Socket;
  /** If so, the server may yet refuse ours: a finished handshake does not mean that it has judged it. */
  wasAskedForCertificate: boolean;
}

/** Resolves to a socket that is as secure as its address demands. Nothing but StartTLS has been sent on it. */
export function dial(options: DialOptions): Promise<Dialled> {
  const { address, connectTimeoutMs, background } = options;
  const server = formatAddress(address);

  return new Promise((resolve, reject) => {
    const emitCopy = (length: number): boolean => {
      const chunk = Buffer.allocUnsafe(length);
      READ_BUFFER.copy(chunk, 0, 0, length);
      tcp.emit('data', chunk);
      return true;
    };
    const tcp: net.Socket = net.connect({
      host: address.host,
      port: address.port,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: KEEP_ALIVE_MS,
      signal: background,
      onread: address.mode === 'none' ? { buffer: READ_BUFFER, callback: emitCopy } : undefined,
    });
    let socket = tcp;
    let stage = 'the connection';
    let wasAskedForCertificate = false;

    const fail = (fault: ServerFault): void => {
      clearTimeout(timer);
      socket.destroy();
      reject(fault);
    };
    const onError = (error: Error): void =>
      fail(
        socket === tcp
          ? new ServerFault('unreachable', `Cannot connect to ${server}: ${messageOf(error)}.`, error)
          : handshakeFault(server, error, wasAskedForCertificate),
      );
    const onClose = (): void =>
      onError(Object.assign(new Error(`it hung up during ${stage}`), { code: 'ECONNRESET' }));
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
      resolve({ socket, wasAskedForCertificate });
    };
    const handshake = (): void => {
      stage = 'the TLS handshake';
      const secured = secure(tcp, options).on('error', onError).once('secureConnect', succeed);
      // A client learns the server's signature algorithms only from a request for a certificate. They are read
      // as the keys are made, because a socket that has failed no longer tells.
      secured.on('keylog', () => (wasAskedForCertificate = secured.getSharedSigalgs().length > 0));
      socket = secured;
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
