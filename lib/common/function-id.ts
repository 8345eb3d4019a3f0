const ids = new WeakMap<object, number>();
let lastId = 0;

/** Lets a function take part in a key: the same function always gets the same number. */
export function functionId(callback: object): number {
  const id = ids.get(callback) ?? ++lastId;
  ids.set(callback, id);
  return id;
}
