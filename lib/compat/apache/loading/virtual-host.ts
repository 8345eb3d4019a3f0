import { findRelevant } from '../directives/relevance';
import type { Directive } from '../syntax/parse';
import { wordsOf, wrong } from '../syntax/words';

/** The `<VirtualHost>` that the application stands in for, if any. */
export function chooseVirtualHost(hosts: Directive[], wanted?: string | false): Directive | undefined {
  if (wanted === false || (wanted === undefined && !findRelevant(hosts))) return undefined;
  const [first, second] = hosts.filter((host) => !wanted || namesOf(host).includes(wanted.toLowerCase()));
  if (first && !second) return first;

  const choices = hosts.map((host) => `"${namesOf(host)[0] ?? ''}"`).join(', ') || 'none';
  if (second)
    throw wrong(second, `is one of several. Say which is meant in options.virtualHost: ${choices}.`);
  throw new TypeError(`options.virtualHost names no <VirtualHost> of the file, which has ${choices}.`);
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
