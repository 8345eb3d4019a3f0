import { hasCode } from './errors';

/** Loads a package that only some entry points need, or says how to get it. */
export function requirePeer(name: string, neededBy: string): unknown {
  try {
    require.resolve(name);
  } catch (cause) {
    if (!hasCode(cause, 'MODULE_NOT_FOUND')) throw cause;
    throw new Error(`${neededBy} needs the package "${name}". Install it with: npm install ${name}`, {
      cause,
    });
  }
  return module.require(name);
}
