import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';

// Takes apart the containers that certificates come in. Node cannot read PKCS#7 (RFC 2315). It can use a PKCS#12 file
// (RFC 7292) only whole, and then trusts every CA in it.

const CONSTRUCTED = 0x20;
const INDEFINITE_LENGTH = 0x80;
const CERTIFICATES_TAG = 0xa0;
const SIGNED_DATA = '2a864886f70d010702';
const SHROUDED_KEY_BAG = '2a864886f70d010c0a0102';
const CERTIFICATE_BAG = '2a864886f70d010c0a0103';

interface Element {
  encoded: Buffer;
  children: Element[];
  /** The content octets, joined if they came in pieces. */
  octets: () => Buffer;
}

/** The BER element that `bytes` begin with. NSS writes indefinite lengths, which LDAP's own reader refuses. */
function readElement(bytes: Buffer): Element {
  const lengthByte = bytes.readUInt8(1);
  const lengthSize = Math.max(lengthByte - INDEFINITE_LENGTH, 0);
  const start = 2 + lengthSize;
  const isIndefinite = lengthByte === INDEFINITE_LENGTH;
  const end = start + (lengthSize > 0 ? bytes.readUIntBE(2, lengthSize) : lengthByte);
  if (!isIndefinite && end > bytes.length) throw new Error('an element is cut short');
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
    if (!children[index]) throw new Error('an element is missing');
    return children[index];
  }, element);
}

/** The members of the sequence that a ContentInfo wraps. */
function contentOf(contentInfo: Element): Element[] {
  return readElement(childAt(contentInfo, 1).octets()).children;
}

/** The certificates in a PKCS#7 bundle, such as a .p7b file, in DER. Throws for anything else. */
export function unpackPkcs7(bytes: Buffer): Buffer[] {
  const contentInfo = readElement(bytes);
  if (childAt(contentInfo, 0).octets().toString('hex') !== SIGNED_DATA) throw new Error('it is not PKCS#7');
  const list = childAt(contentInfo, 1, 0).children.find(({ encoded }) => encoded[0] === CERTIFICATES_TAG);
  return list?.children.map(({ encoded }) => encoded) ?? [];
}

/** Reads a PKCS#12 file whose keys are encrypted and whose certificates are not. */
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
