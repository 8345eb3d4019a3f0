import { messageOf, printable } from '../common/errors';
import type { Finding } from './types';

type Step = Finding['step'];

/** Collects the findings of one diagnosis. */
export class Findings {
  readonly all: Finding[] = [];

  get hasError(): boolean {
    return this.all.some(({ level }) => level === 'error');
  }

  /** Messages quote the directory and the user, and end up in terminals and logs. */
  add(step: Step, level: Finding['level'], ...sentences: (string | false | undefined)[]): void {
    this.all.push({ step, level, message: printable(sentences.filter(Boolean).join(' ')) });
  }

  /** Runs a step. What it throws is its finding. */
  async attempt<T>(step: Step, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      this.add(step, 'error', messageOf(error));
      return undefined;
    }
  }
}

const MAX_LISTED = 5;

export function quoteSome(texts: string[]): string {
  const rest = texts.length > MAX_LISTED ? ` and ${texts.length - MAX_LISTED} more` : '';
  return (
    texts
      .slice(0, MAX_LISTED)
      .map((text) => `"${text}"`)
      .join(', ') + rest
  );
}

/** As it would be written in JavaScript. */
export function literal(value: string | string[]): string {
  return Array.isArray(value) ? `[${value.map(literal).join(', ')}]` : `'${value.replace(/['\\]/g, '\\$&')}'`;
}
