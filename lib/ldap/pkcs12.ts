import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';

// Node can use a PKCS#12 file only whole, and then trusts every CA in it. This takes one apart (RFC 7292).

const CONSTRUCTED = 0x20;
const INDEFINITE_LENGTH = 0x80;
const SHROUDED_KEY_BAG = '2a864886f70d010c0a0102';
const CERTIFICATE_BAG = '2a864886f70d010c0a0103';

interface Element {
  encoded: Buffer;
  children: Element[];
  /** Joined, if it came in pieces. */
  octets: () => Buffer;
}

/** The BER element that `bytes` begin with. NSS writes indefinite lengths, which LDAP's own reader refuses. */
function readElement(bytes: Buffer): Element {
  const lengthByte = bytes.readUInt8(1);
  const lengthSize = Math.max(lengthByte - INDEFINITE_LENGTH, 0);
  const start = 2 + lengthSize;
  const isIndefinite = lengthByte === INDEFINITE_LENGTH;
  const end = start + (lengthSize > 0 ? bytes.readUIntBE(2, lengthSize) : lengthByte);
  if ((bytes.readUInt8(0) & CONSTRUCTED) === 0)
    return { encoded: bytes.subarray(0, end), children: [], octets: () => bytes.subarray(start, end) };

  const children: Element[] = [];
  let offset = start;
  while (isIndefinite ? bytes.readUInt16BE(offset) !== 0 : offset < end) {
    const child = readElement(bytes.subarray(offset));
    children.push(child);
    offset += child.encoded.length;
  }
  return {
    encoded: bytes.subarray(0, isIndefinite ? offset + 2 : end),
    children,
    octets: () => Buffer.concat(children.map((child) => child.octets())),
  };
}

function childAt(element: Element, ...path: number[]): Element {
  return path.reduce(({ children }, index) => {
    if (!children[index]) throw new Error('it is not PKCS#12');
    return children[index];
  }, element);
}

/** The members of the sequence that a ContentInfo wraps. */
function contentOf(contentInfo: Element): Element[] {
  return readElement(childAt(contentInfo, 1).octets()).children;
}

/** Reads a file whose keys are encrypted and whose certificates are not. */
export function unpackPkcs12(
  bytes: Buffer,
  passphrase: string,
): { keys: KeyObject[]; certificates: X509Certificate[] } {
  const bags = contentOf(childAt(readElement(bytes), 1)).flatMap(contentOf);
  const valuesOf = (type: string): Element[] =>
    bags.filter((bag) => childAt(bag, 0).octets().toString('hex') === type).map((bag) => childAt(bag, 1, 0));
  return {
    keys: valuesOf(SHROUDED_KEY_BAG).map(({ encoded }) =>
      createPrivateKey({ key: encoded, format: 'der', type: 'pkcs8', passphrase }),
    ),
    certificates: valuesOf(CERTIFICATE_BAG).map((value) => new X509Certificate(childAt(value, 1).octets())),
  };
}
