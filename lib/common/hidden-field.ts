/** The constructor returns `owner`, so a subclass adds its private fields to that object. */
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
 * Attaches a value to an object where logging, copying and inheritance cannot see it. A WeakMap would do the same, but
 * V8 keeps its values until a full garbage collection, which is costly with one entry for each request.
 */
export function hiddenField<K extends object, V>(): HiddenField<K, V> {
  return class Field extends Extending {
    #value: V | undefined;

    static get(owner: K): V | undefined {
      return #value in owner ? owner.#value : undefined;
    }

    static set(owner: K, value: V): void {
      const field = #value in owner ? owner : new Field(owner);
      field.#value = value;
    }
  };
}
