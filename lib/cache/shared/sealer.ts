import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes } from 'node:crypto';

// A stored value is: version (1 byte), nonce (12), AES-256-GCM of padded JSON, tag (16).
const VERSION = 1;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
/** Hides the exact length of a name. */
const PADDING_BLOCK = 32;

/** The start of a sealed value, which differs for every write. */
export const HEADER_BYTES = 1 + NONCE_BYTES;

/** Encrypts what goes into a store, and names it, with keys derived from the secret. */
export class Sealer {
  readonly #secret: Buffer;
  readonly #recordKey: Buffer;
  readonly #nameKey: Buffer;

  constructor(secret: Buffer) {
    this.#secret = secret;
    this.#recordKey = this.deriveKey('records');
    this.#nameKey = this.deriveKey('names');
  }

  deriveKey(purpose: string): Buffer {
    return Buffer.from(
      hkdfSync('sha256', this.#secret, 'passport-ldap-pooled', `v${VERSION} ${purpose}`, 32),
    );
  }

  /** The store's key for a cache key. It tells nothing to anyone without the secret. */
  nameOf(key: string): string {
    return createHmac('sha256', this.#nameKey).update(key).digest('base64url');
  }

  /** Encrypts `content`. The name is authenticated too, so a record that is moved to another key does not open. */
  seal(name: string, content: unknown): Buffer {
    const json = Buffer.from(JSON.stringify(content, encodeBytes));
    const padding = Buffer.alloc(PADDING_BLOCK - (json.length % PADDING_BLOCK), ' ');
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.#recordKey, nonce).setAAD(Buffer.from(name));
    const body = [cipher.update(json), cipher.update(padding), cipher.final()];
    return Buffer.concat([Buffer.of(VERSION), nonce, ...body, cipher.getAuthTag()]);
  }

  /** `undefined` for anything that was not sealed under this name with this secret. */
  open(name: string, sealed: Buffer): unknown {
    if (sealed[0] !== VERSION || sealed.length < HEADER_BYTES + TAG_BYTES) return undefined;
    try {
      const decipher = createDecipheriv('aes-256-gcm', this.#recordKey, sealed.subarray(1, HEADER_BYTES));
      decipher.setAAD(Buffer.from(name)).setAuthTag(sealed.subarray(-TAG_BYTES));
      const json = Buffer.concat([
        decipher.update(sealed.subarray(HEADER_BYTES, -TAG_BYTES)),
        decipher.final(),
      ]);
      return JSON.parse(json.toString(), decodeBytes);
    } catch {
      return undefined;
    }
  }
}

function encodeBytes(this: Record<string, unknown>, key: string, value: unknown): unknown {
  // JSON.stringify has already called toJSON on `value`.
  const original = this[key];
  return Buffer.isBuffer(original) ? { $bytes: original.toString('base64') } : value;
}

function decodeBytes(_key: string, value: unknown): unknown {
  const base64 = (value as { $bytes?: unknown } | null)?.$bytes;
  // Buffer.from would cut the value from a shared slab, and the cache would keep all of that alive.
  return typeof base64 === 'string'
    ? Buffer.alloc(Buffer.byteLength(base64, 'base64'), base64, 'base64')
    : value;
}
