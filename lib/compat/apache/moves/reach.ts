import { posix } from 'node:path';
import { isUnder } from '../paths/location';
import { appliesTo, type Scope, UNKNOWN_ROOT } from '../paths/scope';
import type { Site } from './site';
import { SYSTEM_FOLDER, targetsOf } from './targets';

/** The sections that Apache most likely applies to a path. */
export function sectionsAt(site: Site, path: string): Site['sections'] {
  const [target = { path }] = targetsOf(site, path);
  return site.sections.filter(({ scope }) => appliesTo(scope, target));
}

/** A URL path that the section applies to, if one can be named. */
export function sampleOf(scope: Scope, site: Site): string | undefined {
  return samplesToTry(scope, site).find((path) => appliesTo(scope, targetsOf(site, path)[0] ?? { path }));
}

function samplesToTry({ kind, text, isRegex, location, within }: Scope, site: Site): string[] {
  if (kind === 'url' || isRegex) return 'prefix' in location ? [text] : [];
  const mounts = plainMounts(site);
  if (kind === 'file') {
    const folders = within ? samplesToTry(within, site) : mounts.map(({ from }) => from);
    return folders.flatMap((folder) => [folder, posix.join(folder, text)]);
  }
  const segmentsOf = (path: string): string[] => path.split('/').filter(Boolean);
  const segments = segmentsOf(text);
  return mounts.map(({ from, to }) => posix.join(from, ...segments.slice(segmentsOf(to).length), '/'));
}

/** Whether some URL leads to what the section names. A pattern is judged by its fixed beginning. */
export function isReached(scope: Scope, site: Site): boolean {
  const { kind, text, isRegex, within } = scope;
  if (kind === 'url' || sampleOf(scope, site) !== undefined) return true;
  if (within) return isReached(within, site);

  const hasNoSample = isRegex || text.includes('[') || kind === 'file';
  const destinations = [...patternDestinations(site), ...(hasNoSample ? plainDestinations(site) : [])];
  const ofKind = destinations.filter((destination) => destination.startsWith('/') !== (kind === 'proxy'));
  if (kind === 'file') return ofKind.length > 0;

  const start = startOf(scope).replace(/^(?=[a-z]:\/(?!\/))/i, '/');
  return ofKind.some((to) => !to.startsWith(UNKNOWN_ROOT) && (to.startsWith(start) || isUnder(to, start)));
}

/** The mounts that have no pattern, and then the document root. */
function plainMounts({ mounts, root }: Site): { from: string; to: string }[] {
  const plain = mounts.flatMap(({ kind, from, to }) =>
    'prefix' in from ? { from: from.prefix, to: kind === 'exempt' ? root + from.prefix : to } : [],
  );
  return [...plain, { from: '/', to: root }];
}

/** Where the mounts without a pattern lead, except those that an earlier mount hides. */
function plainDestinations(site: Site): string[] {
  return plainMounts(site)
    .filter(({ from, to }) =>
      targetsOf(site, from).some(({ file, backend }) => (file ?? backend)?.startsWith(to)),
    )
    .map(({ to }) => to.replace(/(?<=.)\/$/, ''));
}

function patternDestinations({ mounts, rewrites, root }: Site): string[] {
  const ofMounts = mounts.flatMap(({ kind, from, to }) => ('exact' in from && kind !== 'exempt' ? to : []));
  const ofRules = rewrites.flatMap(({ substitution, flags }) => {
    if (substitution === undefined || flags.has('pt')) return [];
    return flags.has('p') ? substitution : [substitution, posix.join(root, substitution)];
  });
  return [...ofMounts, ...ofRules].map((to) => to.replace(/(?:\/[^/$%]*)?[$%].*/s, '')).filter(Boolean);
}

/** The text that every path in a section begins with. A pattern such as `/var/x` is read as if it had "^". */
export function startOf({ text, isRegex }: Pick<Scope, 'text' | 'isRegex'>): string {
  if (!isRegex) return text.replace(/[*?[].*/s, '');
  if (/^[^(]*\||\)\|/.test(text)) return '';
  const [, anchor, start = ''] = /^(\^?)((?:(?:[\w/: -]|\\\W)(?![*?{]))*)/.exec(text) ?? [];
  const plain = start.replaceAll('\\', '');
  return anchor || SYSTEM_FOLDER.test(plain) ? plain : '';
}
