import { existsSync } from 'node:fs';
import { posix } from 'node:path';
import { covers, groupsOf, isUnder } from '../paths/location';
import { appliesTo, type Target } from '../paths/scope';
import { rewrite, type Branch } from './rewrite';
import type { Mount, Site } from './site';

export interface Candidate extends Target {
  /** The Alias that led here. */
  mount?: Mount;
  /** Set if the file is a segment that is probably a folder, such as `api` in `/api/a.css`. */
  isUnlikely?: boolean;
}

/** The most segments of one path that are tried as the file. */
const MAX_DEPTH = 32;
const HAS_EXTENSION = /\.[a-z]\w*$/i;
export const SYSTEM_FOLDER = /^(?:\/(?:etc|home|mnt|opt|srv|tmp|usr|var)\/|\/?[a-z]:)/i;

/** Every file, folder and backend that a URL path could stand for, the likeliest first. */
export function targetsOf(site: Site, path: string, ignoresCase = false): Candidate[] {
  const branches = rewrite(site.rewrites, { path, file: path, applied: [] }, ignoresCase);
  const rewritten = branches.flatMap((branch) => afterRewriting(site, branch, ignoresCase));
  if (branches.length > 0 && branches.every(({ flags }) => flags?.has('p'))) return rewritten;
  // Express gets the URL as it was sent, so what it names without rewriting counts too.
  return [...throughMounts(site, path, path, ignoresCase), ...rewritten];
}

function afterRewriting(site: Site, { path, file, flags }: Branch, ignoresCase: boolean): Candidate[] {
  if (!flags) return [];
  if (flags.has('p')) return [{ path, backend: file }];
  const resolved = posix.normalize(file);
  if (flags.has('pt')) return [file, resolved].flatMap((url) => throughMounts(site, url, path, ignoresCase));
  // Apache takes the result for a path on disk if its first folder exists.
  const firstFolder = /^\/[^/]+/.exec(file)?.[0];
  const mayBeOnDisk = SYSTEM_FOLDER.test(file) || (firstFolder && isKnownFolder(site, firstFolder));
  const files = mayBeOnDisk ? [resolved, site.root + resolved] : [site.root + resolved];
  return files.flatMap((one) => onDisk(site, path, one));
}

/** Applies the first mount that matches. Apache picks a Location's mount by `sent`, the path before rewriting. */
function throughMounts(site: Site, path: string, sent: string, ignoresCase: boolean): Candidate[] {
  let isExempt = false;
  for (const mount of site.mounts) {
    const { kind, from, isInLocation } = mount;
    if ((isExempt && kind !== 'alias') || (isInLocation && !ignoresCase && !covers(from, sent))) continue;
    const destination = destinationOf(mount, isInLocation && kind === 'alias' ? sent : path, ignoresCase);
    if (destination === undefined) continue;
    if (kind === 'proxy') return [{ path, backend: destination }];
    if (kind === 'alias')
      return filesOf(mount, destination).flatMap((file) => onDisk(site, path, file, mount));
    isExempt = true;
  }
  const files = onDisk(site, path, site.root + path);
  return site.proxiesTheRest ? [{ path, backend: '' }, ...files] : files;
}

function destinationOf({ kind, from, to }: Mount, path: string, ignoresCase: boolean): string | undefined {
  if ('prefix' in from) return isUnder(from.prefix, path) ? to + path.slice(from.prefix.length) : undefined;
  const groups = groupsOf(from, path, ignoresCase);
  if (groups && kind === 'proxy' && !/\$\d/.test(to)) return to + path;
  return groups && to.replace(/\$(\d)/g, (_, group: string) => groups[Number(group)] ?? '');
}

function filesOf({ from, to, isInLocation }: Mount, destination: string): string[] {
  // Unless AliasPreservePath is on, an Alias in a Location drops the rest of the path.
  const files = isInLocation ? [destination, to] : [destination];
  // Under "Alias /docs/ /srv/docs", Apache looks for /srv/docsa where Express serves /srv/docs/a.
  const lacksSlash = 'prefix' in from && from.prefix.endsWith('/') && !to.endsWith('/');
  return lacksSlash ? [`${to}/${destination.slice(to.length)}`, ...files] : files;
}

/** Apache takes the first segment that is not a folder for the file, so each segment is a candidate. */
function onDisk(site: Site, path: string, given: string, mount?: Mount): Candidate[] {
  const whole = given.replace(/\/{2,}/g, '/');
  const fileAt = (file: string): Candidate => {
    const folder = file.slice(0, file.lastIndexOf('/') + 1);
    return { path, file, folder, extraPath: whole.slice(file.length), mount };
  };
  const hasFileRule = (target: Target): boolean =>
    site.sections.some(({ scope }) => scope.kind === 'file' && appliesTo(scope, target));

  const asFolder = { ...fileAt(whole), folder: whole.endsWith('/') ? whole : `${whole}/` };
  // Where there are only Locations, the file's name makes no difference.
  if (site.moves.every(({ scope, rewriting }) => scope.kind === 'url' && !rewriting)) return [asFolder];
  const targets = whole.endsWith('/') || isKnownFolder(site, whole) ? [asFolder] : [fileAt(whole), asFolder];
  for (let end = whole.indexOf('/', 1); end > 0; end = whole.indexOf('/', end + 1)) {
    if (targets.length >= MAX_DEPTH) break;
    const file = whole.slice(0, end);
    if (isKnownFolder(site, file)) continue;
    const target = fileAt(file);
    const applying = site.sections.filter(({ scope }) => appliesTo(scope, target));
    const hasRule = applying.some(({ scope }) => scope.kind === 'file' || !appliesTo(scope, asFolder));
    const isNamed = hasRule || mount?.isScript === true;
    // After an Alias for one script, the rest of the path is no folder or file of its own.
    if (isNamed && isOneFile(site, mount, file)) return [target, ...targets.filter(hasFileRule)];
    targets.push({ ...target, isUnlikely: !isNamed && !HAS_EXTENSION.test(file) && !isMissingFolder(file) });
  }
  return targets;
}

function isOneFile({ sections }: Site, mount: Mount | undefined, file: string): boolean {
  if (file !== mount?.to.replace(/\/?\$\d.*/s, '')) return false;
  return HAS_EXTENSION.test(file) || sections.some(({ scope }) => scope.text === posix.basename(file));
}

function isKnownFolder({ folders }: Site, path: string): boolean {
  return folders.some((folder) => isUnder(path, folder));
}

/** False if the parent folder is absent too, since this machine then lacks the tree and cannot tell. */
function isMissingFolder(path: string): boolean {
  return !/\0|\/\.\./.test(path) && existsSync(posix.dirname(path)) && !existsSync(`${path}/`);
}
