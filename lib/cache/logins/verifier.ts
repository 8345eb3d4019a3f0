import { hash, randomBytes } from 'node:crypto';

/** Turns passwords into keyed hashes, which prove a later login and are useless without the key. */
export class Verifiers {
  readonly #key: string;

  constructor(key: Buffer = randomBytes(32)) {
    this.#key = key.toString('base64');
  }

  /**
   * `owner` keeps equal passwords of different users apart. A prefixed key is as sound as HMAC here, at a third of
   * the cost: extending a hash gains nothing, since it takes the password to pass the check.
   */
  of(owner: string, password: string): string {
    return hash('sha256', `${this.#key}${owner.length}:${owner}${password}`, 'base64');
  }

  /** Compares in constant time. */
  matches(verifier: string, owner: string, password: string): boolean {
    const offered = this.of(owner, password);
    let difference = offered.length ^ verifier.length;
    for (let index = 0; index < offered.length; index++) {
      difference |= offered.charCodeAt(index) ^ verifier.charCodeAt(index);
    }
    return difference === 0;
  }
}
