import type { StrategyOptions, TlsOptions } from '../index';

type Settings = Omit<StrategyOptions, 'url'>;
type Tree = Record<string, unknown>;

const ASSIGNMENT = /^([a-z]+(?:\.[a-z]+)*)=(.*)$/is;
const SECRET_OPTION = /password|passphrase|secret/i;
export const NO_PASSWORD_ARGUMENTS =
  'Passwords come from the environment or a prompt, where others cannot see them.';

/** The options that the TLS flags and each `--set` stand for. The strategy checks their names and values. */
export function parseSettings(tls: TlsOptions, assignments: string[]): Settings {
  const settings: Tree = {};
  for (const [name, value] of Object.entries(tls))
    if (value !== undefined) add(settings, ['tls', name], value);
  for (const assignment of assignments) {
    const [, option, text = ''] = ASSIGNMENT.exec(assignment) ?? [];
    if (!option) throw new Error('Write --set option=value, as in: --set tls.minVersion=TLSv1.1');
    if (SECRET_OPTION.test(option)) throw new Error(NO_PASSWORD_ARGUMENTS);
    if (option === 'url' || option === 'bindDN') throw new Error(`${option} is not given with --set.`);
    add(settings, option.split('.'), valueOf(text));
  }
  return settings;
}

function valueOf(text: string): unknown {
  if (text === 'true' || text === 'false') return text === 'true';
  return /^\d+$/.test(text) ? Number(text) : text;
}

/** A second value for one option makes a list. */
function add(tree: Tree, [name = '', ...rest]: string[], value: unknown): void {
  const known = Object.hasOwn(tree, name) ? tree[name] : undefined;
  if (rest.length === 0) {
    tree[name] = known === undefined ? value : [known, value].flat();
    return;
  }
  const branch = typeof known === 'object' ? (known as Tree) : {};
  tree[name] = branch;
  add(branch, rest, value);
}
