import { READ_ROOT, type Request, WHO_AM_I } from '../messages/requests';
import { Connection } from './connection';
import { dial, type DialOptions } from './dial';
import { CertificateHangUp } from './fault';

/**
 * Resolves to a connection whose client certificate, if the server asked for one, has been accepted.
 * `cancel` aborts a connection that is not in the background.
 */
export async function openConnection(options: DialOptions, cancel?: AbortSignal): Promise<Connection> {
  // A dial with a signal does not keep the process alive, so this timer does that for it.
  const keepAlive = cancel && setInterval(() => undefined, 2 ** 30);
  const dialOptions = { ...options, background: options.background ?? cancel };

  const open = async (probe: Request): Promise<Connection> => {
    const dialled = await dial(dialOptions);
    const connection = new Connection(dialled, options);
    // Any answer shows that the certificate was accepted, so no password is sent to find that out.
    if (dialled.wasAskedForCertificate) await connection.probe(probe, READ_ROOT, options.connectTimeoutMs);
    return connection;
  };

  try {
    return await open(WHO_AM_I);
  } catch (error) {
    // One hang-up may be chance: Active Directory asks every client for a certificate, and needs none.
    if (error instanceof CertificateHangUp && !cancel?.aborted) return await open(READ_ROOT);
    throw error;
  } finally {
    clearInterval(keepAlive);
  }
}
