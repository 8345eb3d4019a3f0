/** The longest name or password, in bytes of UTF-8. */
export const MAX_CREDENTIAL_BYTES = 1024;

export function isWellSized(value: unknown): value is string {
  if (typeof value !== 'string' || value === '') return false;
  return value.length * 3 <= MAX_CREDENTIAL_BYTES || Buffer.byteLength(value) <= MAX_CREDENTIAL_BYTES;
}

/** A server written in C may stop reading at a NUL, and take what is left for an empty password. */
export function isSendable(value: unknown): value is string {
  return isWellSized(value) && !value.includes('\0');
}

/**
 * Copies a name. V8 keeps the whole form body alive for a slice of it, so the cache would otherwise keep the password
 * too.
 */
export function detached(name: string): string {
  return Buffer.from(name).toString();
}
