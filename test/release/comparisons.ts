// Compares a released type with today's. Each comparison is `never` while nothing is lost.

type Opaque = Uint8Array | ((...args: never[]) => unknown);

/** Every field and every literal value in a type, such as '.tls.mode=ssl'. Assignability misses a lost optional one. */
type Paths<T, Depth extends unknown[] = []> = Depth['length'] extends 5
  ? never
  : T extends string | boolean
    ? string extends T
      ? never
      : `=${T}`
    : T extends Opaque
      ? never
      : T extends readonly (infer Item)[]
        ? Paths<Item, [...Depth, 0]>
        : T extends object
          ? { [K in keyof T & string]-?: `.${K}${'' | Paths<T[K], [...Depth, 0]>}` }[keyof T & string]
          : never;

/** A result may gain values, such as error codes. */
type Widened<T> = T extends string
  ? string
  : T extends Opaque
    ? T
    : T extends object
      ? { [K in keyof T]: Widened<T[K]> }
      : T;

type Lost<Was, Is> = Exclude<Paths<Was>, Paths<Is>>;
export type Given<Was, Is> = Lost<Was, Is> | ([Was] extends [Is] ? never : 'takes less than it did');
export type Returned<Was, Is> =
  Lost<Was, Is> | ([Is] extends [Widened<Was>] ? never : 'gives something else');
export type Both<Was, Is> = Given<Was, Is> | Returned<Was, Is>;
export type Nothing<Problems extends never> = Problems;
