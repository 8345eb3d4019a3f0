import { hasCode, messageOf } from './errors';

/**
 * Loads a package that only some entry points need, or says how to get it. Bundlers follow a `load` that names the
 * package in a literal `require`. A native package has no `load`, since it cannot be bundled.
 */
export function requirePeer(name: string, neededBy: string, load?: () => unknown): unknown {
  try {
    return load ? load() : module.require(name);
  } catch (cause) {
    const [firstLine = ''] = messageOf(cause).split('\n');
    if (!hasCode(cause, 'MODULE_NOT_FOUND') || !firstLine.includes(name)) throw cause;
    const inBundle = load
      ? ''
      : `\nIt is native code, which no bundle can hold: for a bundled app, run that in the bundle's folder.`;
    throw new Error(
      `${neededBy} needs the package "${name}". Install it with: npm install ${name}${inBundle}`,
      { cause },
    );
  }
}

/** Resolves a package by a variable, because bundlers warn of a literal `require.resolve` and some replace it. */
export function pathOfPeer(name: string): string {
  return require.resolve(name);
}
