import { type Directive, wrong } from '../syntax/words';
import { GLOBAL_READERS, HOST_READERS } from './mod-ldap';
import { isSectionSetting, isStatusHandler } from './section';
import { adviceOn } from './unsupported';

const LOADING = new Set(['include', 'includeoptional', 'define', 'undefine', 'loadmodule', 'serverroot']);

/** The first directive, at any depth, that cannot be ignored. */
export function findRelevant(directives: Directive[]): Directive | undefined {
  for (const directive of directives) {
    const isRelevant = LOADING.has(directive.key) || (homeOf(directive) ?? adviceOn(directive)) !== undefined;
    const found = isRelevant ? directive : findRelevant(directive.children);
    if (found) return found;
  }
  return undefined;
}

/** Ignores a directive that is unrelated to access. Throws if it is misplaced, or unsupported and affects access. */
export function skip(directive: Directive): void {
  const home = homeOf(directive);
  if (home) throw wrong(directive, `is not allowed here. It belongs ${home}.`);
  const advice = adviceOn(directive);
  if (advice) throw wrong(directive, `affects access and is not supported. ${advice}`);

  const inner = findRelevant(directive.children);
  if (!inner) return;
  if (!homeOf(inner)) skip(inner);
  const where = `is inside ${directive.name} (${directive.file}:${directive.line}), where it is not read`;
  throw wrong(inner, `${where}. Move the rule to a <Location> or <Directory> outside it, or remove it.`);
}

/** Where a directive that the router reads belongs. */
function homeOf(directive: Directive): string | undefined {
  const { key } = directive;
  if (GLOBAL_READERS.has(key) || /^<auth[nz]provideralias>$/.test(key))
    return 'at the top level, outside any section';
  if (HOST_READERS.has(key)) return 'at the top level or in a <VirtualHost>';
  if (isSectionSetting(key) || isStatusHandler(directive))
    return 'in a <Location> or <Directory>. For a .htaccess file, set options.htaccess';
  return undefined;
}
