import type { Request } from 'express';
import { LRUCache } from 'lru-cache';
import type { Section } from '../directives/section';
import type { StaticFileOptions } from '../options';
import { type Match, Matcher } from './matching';
import { readingsOf, spellingOf } from '../paths/readings';
import type { Site } from '../moves/site';
import type { Strategies } from '../strategies/strategies';
import type { Clients } from './client';
import { CompiledPolicy } from './compiled-policy';
import { loginProblem, mergeSections, missingRequire } from './policy';

const MAX_POLICIES = 1024;
const MAX_PATHS = 4096;
const MAX_KEY_LENGTH = 512;

/** Finds the policies that a request must satisfy. */
export class Policies {
  readonly #numbers: Map<Section, number>;
  readonly #matcher: Matcher;
  readonly #bySections = new LRUCache<string, { compiled: CompiledPolicy; isComplete: boolean }>({
    max: MAX_POLICIES,
  });
  /** Emptied when it is full, which costs a stream of new paths less than tracking their use would. */
  readonly #byPath = new Map<string, CompiledPolicy[]>();

  constructor(
    site: Site,
    staticFiles: StaticFileOptions | undefined,
    private readonly strategies: Strategies,
    private readonly clients: Clients,
  ) {
    this.#numbers = new Map(site.sections.map((section, index) => [section, index]));
    this.#matcher = new Matcher(site, staticFiles);
  }

  /** Apache's own choice comes first. `undefined` if the request's target is malformed. */
  for(req: Request): CompiledPolicy[] | undefined {
    const { method } = req;
    const key = `${method} ${spellingOf(req)}`;
    const known = this.#byPath.get(key);
    if (known) return known;

    const readings = readingsOf(req);
    const matches = readings?.flatMap((path) => this.#matcher.matchesOf(path, method));
    const policies = matches && this.#policiesOf(matches);
    if (policies && key.length <= MAX_KEY_LENGTH) {
      if (this.#byPath.size >= MAX_PATHS) this.#byPath.clear();
      this.#byPath.set(key, policies);
    }
    return policies;
  }

  #policiesOf(matches: Match[]): CompiledPolicy[] {
    const policies = new Set<CompiledPolicy>();
    for (const { sections, method, isPartial } of matches) {
      let key = method;
      for (const section of sections) key += ` ${this.#numbers.get(section)}`;
      let found = this.#bySections.get(key);
      if (!found) {
        const policy = mergeSections(sections);
        const isComplete = !(loginProblem(policy) ?? missingRequire(policy, method));
        found = { compiled: new CompiledPolicy(policy, method, this.strategies, this.clients), isComplete };
        this.#bySections.set(key, found);
      }
      if (found.isComplete || !isPartial) policies.add(found.compiled);
    }
    return [...policies];
  }
}
