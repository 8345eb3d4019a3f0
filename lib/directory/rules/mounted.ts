import type { DirectorySettings } from '../../config/directory-settings';
import type { CompiledRule } from './compile';

/** The list is bounded, because an application may make a guard for each request. */
const MAX_RULES = 1000;

const mounted = new WeakMap<DirectorySettings, Map<string, CompiledRule>>();

export function noteMounted(settings: DirectorySettings, judge: CompiledRule): void {
  const rules = mounted.get(settings) ?? new Map<string, CompiledRule>();
  mounted.set(settings, rules);
  if (rules.size < MAX_RULES) rules.set(JSON.stringify(judge.rule), judge);
}

/** The distinct fixed rules of a strategy's guards. */
export function mountedRules(settings: DirectorySettings): CompiledRule[] {
  return [...(mounted.get(settings)?.values() ?? [])];
}
