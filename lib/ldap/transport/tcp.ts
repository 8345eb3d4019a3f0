import dns from 'node:dns';
import net from 'node:net';

const KEEP_ALIVE_MS = 30_000;
/** How long one address is tried alone before the next is tried too (RFC 8305). */
const HEAD_START_MS = 250;
/** All plain sockets read into this buffer, which saves a 64 KiB allocation for each reply. */
const READ_BUFFER = Buffer.allocUnsafeSlow(65_536);

/** The IP addresses that a connection may go to. */
export interface Destination {
  ips(): Promise<string[]>;
  /** Decides whether to keep an address that has connected. `failures` has the errors of those that failed earlier. */
  accepts?(ip: string, failures: Map<string, Error>): boolean;
}

interface TcpPlan {
  destination: Destination;
  port: number;
  /** Whether the socket will never be upgraded to TLS. */
  staysPlain: boolean;
  /** As in DialOptions. */
  background: AbortSignal | undefined;
}

/**
 * Connects to whichever of the addresses answers first, and returns a function that gives up.
 * Node's own `autoSelectFamily` drops an attempt as it starts the next, so a slow address would never win.
 */
export function connectTcp(
  plan: TcpPlan,
  onConnect: (socket: net.Socket) => void,
  onError: (error: Error) => void,
): () => void {
  const attempts = new Set<net.Socket>();
  const failures = new Map<string, Error>();
  let untried: string[] = [];
  let timer: NodeJS.Timeout | undefined;
  let isOver = false;

  // A DNS lookup cannot be cancelled, so an abort reports the error without waiting for it.
  const onAbort = (): void => onError(new Error('it was given up'));
  const stop = (): void => {
    isOver = true;
    clearTimeout(timer);
    plan.background?.removeEventListener('abort', onAbort);
    for (const attempt of attempts) attempt.destroy();
  };
  const tryNext = (): void => {
    clearTimeout(timer);
    const ip = untried.shift();
    if (ip === undefined) {
      if (attempts.size === 0) onError(combined([...failures.values()]));
      return;
    }
    const socket = open(ip, plan);
    attempts.add(socket);
    socket.on('error', (error) => {
      if (isOver || !attempts.delete(socket)) return;
      failures.set(ip, error);
      tryNext();
    });
    socket.once('connect', () => {
      if (plan.destination.accepts?.(ip, failures) === false) {
        socket.destroy(new Error(`${ip} is not the address in use`));
        return;
      }
      attempts.delete(socket);
      stop();
      onConnect(socket);
    });
    if (untried.length > 0) timer = setTimeout(tryNext, HEAD_START_MS).unref();
  };

  plan.background?.addEventListener('abort', onAbort);
  plan.destination.ips().then(
    (ips) => {
      untried = [...ips];
      if (!isOver) tryNext();
    },
    (error: unknown) => {
      if (!isOver) onError(error as Error);
    },
  );
  return stop;
}

/** A host's addresses, in the order in which to try them. */
export function lookUp(host: string): Promise<string[]> {
  const hints = process.platform === 'win32' ? 0 : dns.ADDRCONFIG; // as node:net asks
  return new Promise((resolve, reject) => {
    dns.lookup(host, { all: true, hints }, (error, found) =>
      error ? reject(error) : resolve(alternating(found)),
    );
  });
}

function open(host: string, { port, staysPlain, background }: TcpPlan): net.Socket {
  const emitCopy = (length: number): boolean => {
    const chunk = Buffer.allocUnsafe(length);
    READ_BUFFER.copy(chunk, 0, 0, length);
    socket.emit('data', chunk);
    return true;
  };
  const socket: net.Socket = net.connect({
    host,
    port,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: KEEP_ALIVE_MS,
    signal: background,
    onread: staysPlain ? { buffer: READ_BUFFER, callback: emitCopy } : undefined,
  });
  return background ? socket.unref() : socket;
}

/** Alternates IPv4 and IPv6 addresses, so that a family with no route costs only one head start. */
function alternating(addresses: dns.LookupAddress[]): string[] {
  const preferred = addresses.filter(({ family }) => family === addresses[0]?.family);
  const others = addresses.filter((address) => !preferred.includes(address));
  const inTurn = addresses.flatMap((_, index) => [preferred[index], others[index]]);
  return [...new Set(inTurn.flatMap((found) => found?.address ?? []))];
}

function combined(errors: NodeJS.ErrnoException[]): Error {
  const [first] = errors;
  if (first && errors.length === 1) return first;
  const all = new AggregateError(errors, errors.map(({ message }) => message).join(', '));
  return Object.assign(all, { code: first?.code });
}
