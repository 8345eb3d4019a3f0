import { LRUCache } from 'lru-cache';
import type { Section } from '../directives/section';
import type { StaticFileOptions } from '../options';
import { Matcher } from '../paths/matching';
import { loginProblem, mergeSections, missingRequire, type Policy } from './policy';

/** Finds the policies that a request must satisfy. */
export class Policies {
  readonly #sections: Section[];
  readonly #matcher: Matcher;
  readonly #merged = new LRUCache<string, Policy>({ max: 1024 });

  constructor(sections: Section[], { index = ['index.html'], extensions = [] }: StaticFileOptions = {}) {
    this.#sections = sections;
    this.#matcher = new Matcher(sections, { index, extensions });
  }

  /** Apache's own choice comes first. */
  for(readings: string[], method: string): Policy[] {
    const policies = this.#matcher.matchesOf(readings, method).flatMap(({ sections, isPartial }) => {
      const policy = this.#merge(sections);
      return isPartial && (loginProblem(policy) ?? missingRequire(policy, method)) ? [] : policy;
    });
    return [...new Set(policies)];
  }

  #merge(sections: Section[]): Policy {
    const key = sections.map((section) => this.#sections.indexOf(section)).join();
    const policy = this.#merged.get(key) ?? mergeSections(sections);
    this.#merged.set(key, policy);
    return policy;
  }
}
