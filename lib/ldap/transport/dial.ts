import net from 'node:net';
import tls from 'node:tls';
import { types } from 'node:util';
import { messageOf } from '../../common/errors';
import {
  certificateFault,
  handshakeFault,
  IF_PLAIN_PORT,
  IF_TLS_PORT,
  isCertificateError,
  ServerFault,
} from './fault';
import { requestStartTls } from './start-tls';
import { connectTcp, type Destination } from './tcp';
import { type Address, formatAddress } from '../syntax/url';

/** The certificates and ciphers of a handshake, and the check of the server's name. */
export interface TlsContext extends tls.SecureContext {
  checkServerIdentity?: typeof tls.checkServerIdentity;
}

export interface DialOptions {
  address: Address;
  destination: Destination;
  secureContext: () => TlsContext;
  verifyServerCert: boolean;
  /** The name that the certificate must carry, if not the host dialled. */
  servername: string | undefined;
  connectTimeoutMs: number;
  /** Set for background work. The connection then does not keep the process alive, and ends when this aborts. */
  background?: AbortSignal;
}

export interface Dialled {
  socket: net.Socket;
  /** If true, the server may still refuse our certificate, even though the handshake has finished. */
  wasAskedForCertificate: boolean;
}

/** Resolves to a socket that is as secure as its address demands. Nothing but StartTLS has been sent on it. */
export function dial(options: DialOptions): Promise<Dialled> {
  const { address, destination, connectTimeoutMs, background } = options;
  const server = formatAddress(address);

  return new Promise((resolve, reject) => {
    let socket: net.Socket | undefined;
    let stage = 'the connection';
    /** Advice for a mix-up of the plain and TLS ports, which shows only as a hang-up or a timeout. */
    let hint = '';
    let wasAskedForCertificate = false;

    const fail = (fault: ServerFault): void => {
      clearTimeout(timer);
      giveUp();
      socket?.destroy();
      reject(fault);
    };
    const unreachable = (problem: string, cause?: Error): void =>
      fail(new ServerFault('unreachable', `${problem}. ${hint}`.trim(), cause));
    const onError = (error: Error): void => {
      if (!(socket instanceof tls.TLSSocket))
        unreachable(`Cannot connect to ${server}: ${messageOf(error)}`, error);
      else if (options.verifyServerCert && isCertificateError(socket, error))
        fail(certificateFault(server, error));
      else fail(handshakeFault(address, error, wasAskedForCertificate));
    };
    const onClose = (): void =>
      onError(Object.assign(new Error(`it hung up during ${stage}`), { code: 'ECONNRESET' }));
    const onTimeout = (): void =>
      unreachable(`${server} did not complete ${stage} within connectTimeoutMs (${connectTimeoutMs} ms)`);

    const onConnect = (tcp: net.Socket): void => {
      const succeed = (): void => {
        clearTimeout(timer);
        tcp.off('close', onClose);
        resolve({ socket: socket ?? tcp, wasAskedForCertificate });
      };
      const handshake = (): void => {
        stage = 'the TLS handshake';
        hint = address.mode === 'ssl' ? IF_PLAIN_PORT : '';
        try {
          const secured = secure(tcp, options).on('error', onError).once('secureConnect', succeed);
          // A client learns the server's signature algorithms only from a certificate request. They are read on
          // 'keylog', because a socket that has failed does not report them.
          secured.on('keylog', () => {
            wasAskedForCertificate = secured.getSharedSigalgs().length > 0;
          });
          socket = secured;
        } catch (error) {
          fail(new ServerFault('tls', `TLS with ${server} cannot start: ${messageOf(error)}.`, error));
        }
      };

      socket = tcp.on('error', onError).once('close', onClose);
      if (address.mode === 'none') succeed();
      else if (address.mode === 'ssl') handshake();
      else {
        stage = 'StartTLS';
        hint = IF_TLS_PORT;
        requestStartTls(tcp, server, handshake, fail);
      }
    };

    const { port, mode } = address;
    const plan = { destination, port, staysPlain: mode === 'none', background };
    const giveUp = connectTcp(plan, onConnect, onError);
    const timer = connectTimeoutMs > 0 ? setTimeout(onTimeout, connectTimeoutMs) : undefined;
    if (background) timer?.unref();
  });
}

function secure(socket: net.Socket, options: DialOptions): tls.TLSSocket {
  const name = options.servername ?? options.address.host;
  const { checkServerIdentity = tls.checkServerIdentity, ...secureContext } = options.secureContext();
  const servername = announcedName(name);
  return tls.connect({
    socket,
    host: servername ?? socket.remoteAddress, // Bun and Deno would announce a name given here
    servername,
    secureContext,
    rejectUnauthorized: options.verifyServerCert,
    checkServerIdentity(_host, certificate) {
      try {
        const verdict: unknown = checkServerIdentity(name, certificate);
        return verdict ? asError(verdict) : undefined;
      } catch (error) {
        return asError(error); // Node would treat a throw as an uncaught exception
      }
    },
  });
}

/**
 * The name for SNI, which may carry only a host name (RFC 6066). GnuTLS ends the handshake over anything else, such
 * as Docker's `ldap_1`. The certificate is checked against the name whether or not it is announced.
 */
function announcedName(name: string): string | undefined {
  const host = name.replace(/\.$/, '');
  return /^[a-z\d.-]+$/i.test(host) && !net.isIP(host) ? host : undefined;
}

function asError(refusal: unknown): Error {
  return types.isNativeError(refusal) && refusal.message
    ? refusal
    : new Error('checkServerIdentity refused the certificate');
}
