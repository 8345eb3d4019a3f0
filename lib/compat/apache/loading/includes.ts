import { readdirSync, statSync } from 'node:fs';
import path from 'node:path';
import { fromWildcards, hasWildcard } from '../syntax/patterns';

/** The files that an absolute Include path names, in Apache's order. A folder stands for all that is in it. */
export function filesMatching(pattern: string): string[] {
  return pathsMatching(pattern).flatMap(filesUnder);
}

/** Throws if it cannot tell: Apache reads as root, and sees rules in folders that this process may not enter. */
export function exists(entry: string): boolean {
  return statSync(entry, { throwIfNoEntry: false }) !== undefined;
}

function pathsMatching(pattern: string): string[] {
  if (!hasWildcard(pattern)) return exists(pattern) ? [pattern] : [];
  const name = path.basename(pattern);
  const wanted = fromWildcards(name);
  return pathsMatching(path.dirname(pattern))
    .filter(isFolder)
    .flatMap((folder) =>
      namesIn(folder)
        .filter((entry) => wanted.test(entry) && (name.startsWith('.') || !entry.startsWith('.')))
        .map((entry) => path.join(folder, entry)),
    );
}

function filesUnder(entry: string): string[] {
  return isFolder(entry) ? namesIn(entry).flatMap((name) => filesUnder(path.join(entry, name))) : [entry];
}

export const isFolder = (entry: string): boolean => statSync(entry).isDirectory();
const namesIn = (folder: string): string[] => readdirSync(folder).sort();
