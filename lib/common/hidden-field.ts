/** Its constructor returns `owner`, so a subclass adds its private fields to that. */
// eslint-disable-next-line @typescript-eslint/no-extraneous-class
class Extending {
  constructor(owner: object) {
    return owner;
  }
}

export interface HiddenField<K extends object, V> {
  get(owner: K): V | undefined;
  set(owner: K, value: V): void;
}

/**
 * Acts as a WeakMap: no log, copy or heir of an object has the value. But V8 keeps a WeakMap's values until its next
 * full collection, which is costly for one that gets an entry with each request.
 */
export function hiddenField<K extends object, V>(): HiddenField<K, V> {
  return class Field extends Extending {
    #value: V | undefined;

    static get(owner: K): V | undefined {
      return #value in owner ? owner.#value : undefined;
    }

    static set(owner: K, value: V): void {
      (#value in owner ? owner : new Field(owner)).#value = value;
    }
  };
}
