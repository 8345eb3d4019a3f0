import { isUnder } from './location';
import { fixedPart, type Mount, UNKNOWN_ROOT } from './mounts';
import { appliesTo, type Scope } from './scope';
import type { Site } from './site';
import { fromWildcards } from '../syntax/patterns';

/** A pattern that begins with one of these means that folder, though it would match deeper down too. */
const SYSTEM_FOLDER = /^(?:\/(?:etc|home|opt|srv|tmp|usr|var)\/|[a-z]:)/i;

/** A URL path that the section applies to, if one can be named. */
export function sampleOf(scope: Scope, site: Site): string | undefined {
  return candidatesFor(scope, site).find((path) => {
    const [target] = site.targetsOf(path);
    return target && appliesTo(scope, target);
  });
}

/** Whether some URL leads to what the section names. Of a pattern, only the fixed beginning is known. */
export function isReached(scope: Scope, site: Site): boolean {
  if (scope.kind === 'url' || sampleOf(scope, site) !== undefined) return true;
  if (scope.within) return isReached(scope.within, site);

  const { mounts = [], rewrites = [] } = site.mounts?.layout ?? {};
  const isExact = !scope.isRegex && !scope.text.includes('[') && scope.kind !== 'file';
  const inUse = [
    ...[...mounts, ...rewrites].filter(({ from }) => typeof from !== 'string'),
    ...(isExact ? [] : prefixMounts(site).filter((mount) => isInUse(mount, site))),
  ].filter(({ kind }) => (scope.kind === 'proxy' ? kind === 'proxy' : kind === 'file' || kind === 'script'));
  if (scope.kind === 'file') return inUse.length > 0;

  const start = scope.isRegex ? fixedStart(scope.text) : scope.text.replace(/[*?[].*/s, '');
  return inUse.some(({ to }) => {
    const destination = fixedPart(to).replace(/^\/(?=[a-z]:)/i, scope.isRegex ? '' : '/');
    return !to.startsWith(UNKNOWN_ROOT) && (destination.startsWith(start) || isUnder(destination, start));
  });
}

function candidatesFor(scope: Scope, site: Site): string[] {
  const { kind, text, isRegex, location, within } = scope;
  if (kind === 'url') return 'prefix' in location ? [text] : [];
  if (isRegex) return [];
  const mounts = prefixMounts(site);
  if (kind === 'file') {
    const folders = within ? candidatesFor(within, site) : mounts.map(({ from }) => from);
    return folders.flatMap((folder) => [folder, `${folder.replace(/\/$/, '')}/${text}`]);
  }
  if (kind === 'proxy')
    return mounts.map(({ from, to }) => from + (text.startsWith(to) ? text.slice(to.length) : ''));

  const segments = text.split('/').filter(Boolean);
  return mounts.flatMap(({ from, to }) => {
    const start = to.split('/').filter(Boolean);
    const isOnTheWay = segments
      .slice(0, start.length)
      .every((segment, at) => segment === start[at] || fromWildcards(segment).test(start[at] ?? ''));
    const isGuess = to === UNKNOWN_ROOT && text !== '/' && !text.startsWith(UNKNOWN_ROOT);
    return isOnTheWay && !isGuess
      ? [from.replace(/\/$/, ''), ...segments.slice(start.length), ''].join('/')
      : [];
  });
}

/** The document root is the last of them. */
function prefixMounts({ mounts }: Site): (Mount & { from: string })[] {
  if (!mounts) return [];
  const { layout } = mounts;
  const plain = layout.mounts.flatMap(({ from, ...rest }) =>
    typeof from === 'string' ? { ...rest, from } : [],
  );
  return [
    ...plain.map((mount) =>
      mount.kind === 'exempt'
        ? { kind: 'file' as const, from: mount.from, to: layout.root + mount.from }
        : mount,
    ),
    { kind: 'file', from: '/', to: layout.root },
  ];
}

/** False for one that an earlier mount hides. */
function isInUse({ from, to }: Mount & { from: string }, site: Site): boolean {
  const taker = site.mounts?.mountOf(from);
  return taker === undefined || taker.to === to;
}

/** What every match of a pattern begins with; nothing, if it may match anywhere. */
function fixedStart(pattern: string): string {
  if (/^[^(]*\||\)\|/.test(pattern)) return '';
  const [, anchor, start = ''] = /^(\^?)((?:(?:[\w/: -]|\\\W)(?![*?{]))*)/.exec(pattern) ?? [];
  const plain = start.replaceAll('\\', '');
  return anchor || SYSTEM_FOLDER.test(plain) ? plain : '';
}
