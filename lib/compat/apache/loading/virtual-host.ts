import { placesUrls } from '../moves/reader';
import { findRelevant } from '../directives/relevance';
import { kindOf } from '../paths/scope';
import type { Warn } from '../problems';
import type { Directive } from '../syntax/parse';
import { wordsOf, wrong } from '../syntax/words';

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
      warn(
        only,
        `This is the only ${only.name} with rules, so it is enforced. Confirm it with options.virtualHost: "${namesOf(only)[0] ?? ''}".`,
      );
      return only;
    }
    const dependsOnLayout = findRelevant(main.filter((line) => (kindOf(line) ?? 'url') !== 'url'));
    if (!findRelevant(hosts) && !(dependsOnLayout && hosts.some(placesUrls))) return undefined;
  }
  const [first, second] = hosts.filter((host) => !wanted || namesOf(host).includes(wanted.toLowerCase()));
  if (first && !second) return first;

  const choices = hosts.map((host) => `"${namesOf(host)[0] ?? ''}"`).join(', ') || 'none';
  if (second)
    throw wrong(second, `is one of several. Say which is meant in options.virtualHost: ${choices}.`);
  throw new TypeError(`options.virtualHost names no <VirtualHost> of the file, which has ${choices}.`);
}

/** A host that only grants its own folder, as a default site may, has none. */
function hasRule(line: Directive): boolean {
  if (line.children.length > 0) return line.children.some(hasRule);
  return findRelevant([line]) !== undefined && !/^(?:require all granted)$/i.test(`${line.key} ${line.text}`);
}

function asksForLogin({ key, children }: Directive): boolean {
  return key === 'authbasicprovider' || children.some(asksForLogin);
}

/** Each name with each port, then the names alone, then the addresses. */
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
