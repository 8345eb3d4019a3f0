import type { Request } from 'express';
import { LRUCache } from 'lru-cache';
import { readingsOf, spellingOf } from '../paths/readings';
import type { CompiledPolicy } from './compiled-policy';
import type { Match, Matcher } from './matching';
import { mergeSections, type Policy } from './policy';

const MAX_POLICIES = 1024;
const MAX_PATHS = 4096;
const MAX_KEY_LENGTH = 512;

/** Finds the policies that a request must satisfy, and remembers them. */
export class Policies {
  readonly #bySections = new LRUCache<string, CompiledPolicy>({ max: MAX_POLICIES });
  /** This map is emptied when full, which is cheaper than an LRU under a stream of new paths. */
  readonly #byPath = new Map<string, CompiledPolicy[]>();

  constructor(
    private readonly matcher: Matcher,
    private readonly compile: (policy: Policy, method: string) => CompiledPolicy,
  ) {}

  /** The policy that Apache most likely applies comes first. `undefined` if the request target is malformed. */
  for(req: Request): CompiledPolicy[] | undefined {
    const key = `${req.method} ${spellingOf(req)}`;
    const known = this.#byPath.get(key);
    if (known) return known;

    const search = { method: req.method, work: { done: 0 } };
    const matches = readingsOf(req)?.flatMap((path) => this.matcher.matchesOf(path, search));
    if (!matches) return undefined;
    const policies = [...new Set(matches.flatMap((match) => this.#policyOf(match) ?? []))];
    if (this.#byPath.size >= MAX_PATHS) this.#byPath.clear();
    if (key.length <= MAX_KEY_LENGTH) this.#byPath.set(key, policies);
    return policies;
  }

  #policyOf({ sections, method, isPartial }: Match): CompiledPolicy | undefined {
    const key = `${method} ${sections.map((section) => this.matcher.site.sections.indexOf(section)).join()}`;
    const policy = this.#bySections.get(key) ?? this.compile(mergeSections(sections), method);
    this.#bySections.set(key, policy);
    return policy.isComplete || !isPartial ? policy : undefined;
  }
}
