import { findRelevant } from '../directives/relevance';
import { placesUrls } from '../moves/mounts';
import { changesUrls } from '../moves/reader';
import { kindOf } from '../paths/scope';
import type { Warn } from '../problems';
import { type Directive, wordsOf, wrong } from '../syntax/words';

/** The `<VirtualHost>` that the application stands in for, if any. */
export function chooseVirtualHost(
  hosts: Directive[],
  main: Directive[],
  wanted: string | false | undefined,
  warn: Warn,
): Directive | undefined {
  if (wanted === false) return undefined;
  if (wanted === undefined) {
    const [only, other] = hosts.filter(hasRule);
    if (only && !other && hosts.length > 1 && asksForLogin(only)) {
      const option = `options.virtualHost: "${namesOf(only)[0] ?? ''}"`;
      warn(only, `This is the only ${only.name} with rules, so it is enforced. Confirm it with ${option}.`);
      return only;
    }
    if (!findRelevant(hosts)) {
      // The main server has the rules. A host matters only if it decides which of them a URL meets.
      const rules = main.filter((line) => kindOf(line) && findRelevant(line.children));
      const needsLayout = rules.some((line) => kindOf(line) !== 'url') && hosts.some(placesUrls);
      const isUniform = rules.every((line) => kindOf(line) === 'url' && /^["']?\/["']?$/.test(line.text));
      const [moving, another] = isUniform ? [] : hosts.filter((host) => changesUrls(host));
      if (!needsLayout && !another) return moving;
    }
  }
  const [first, second] = hosts.filter((host) => !wanted || namesOf(host).includes(wanted.toLowerCase()));
  if (first && !second) return first;

  const choices = hosts.map((host) => `"${namesOf(host)[0] ?? ''}"`).join(', ') || 'none';
  if (second)
    throw wrong(second, `is one of several. Say which is meant in options.virtualHost: ${choices}.`);
  throw new TypeError(`options.virtualHost names no <VirtualHost> of the file, which has ${choices}.`);
}

/** "Require all granted" does not count, since a default site may have it. */
function hasRule(line: Directive): boolean {
  if (line.children.length > 0) return line.children.some(hasRule);
  return findRelevant([line]) !== undefined && !/^require all granted$/i.test(`${line.key} ${line.text}`);
}

function asksForLogin({ key, children }: Directive): boolean {
  return key === 'authbasicprovider' || children.some(asksForLogin);
}

/** The names that `options.virtualHost` may give: each `name:port`, each name, and each address. */
function namesOf(host: Directive): string[] {
  const lowerWords = (directive: Directive): string[] => wordsOf(directive, directive.text.toLowerCase());
  const addresses = lowerWords(host);
  const ports = addresses.flatMap((address) => /:\d+$/.exec(address) ?? []);
  const names = host.children
    .filter(({ key }) => key === 'servername' || key === 'serveralias')
    .flatMap(lowerWords)
    .map((name) => name.replace(/^\w+:\/\/|:\d+$/g, ''));
  return [...names.flatMap((name) => ports.map((port) => name + port)), ...names, ...addresses];
}
