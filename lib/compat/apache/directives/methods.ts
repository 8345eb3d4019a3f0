import { argumentsOf, type Directive, wrong } from '../syntax/words';

/** Whether a directive applies to a request's method. */
export type Methods = (method: string) => boolean;

export const ALL_METHODS: Methods = () => true;

export function oneOfMethods(line: Directive, names: string[]): Methods {
  // Apache takes "get" or "GET,POST" for an unknown method, so the rule would not cover what was meant.
  const invalid = names.find((name) => !/^[A-Z][A-Z_-]*$/.test(name));
  if (invalid) throw wrong(line, `cannot read "${invalid}". Write methods in capitals, with spaces between.`);
  // To Apache, and to an Express route, HEAD is a kind of GET.
  const kindOf = (method: string): string => method.toUpperCase().replace(/^HEAD$/, 'GET');
  const kinds = new Set(names.map(kindOf));
  return (method) => kinds.has(kindOf(method));
}

export function isLimit({ key }: Directive): boolean {
  return key === '<limit>' || key === '<limitexcept>';
}

/** The methods inside a `<Limit>` or `<LimitExcept>`. */
export function narrowMethods(outer: Methods, limit: Directive): Methods {
  const isListed = oneOfMethods(limit, argumentsOf(limit, 'one or more methods', Infinity));
  return (method) => outer(method) && isListed(method) === (limit.key === '<limit>');
}
