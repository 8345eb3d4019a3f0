import { messageOf, printable } from '../common/errors';
import type { Finding } from './types';

type Step = Finding['step'];

/** Collects the findings of one diagnosis. */
export class Findings {
  readonly all: Finding[] = [];

  get hasError(): boolean {
    return this.all.some(({ level }) => level === 'error');
  }

  /** Control characters are escaped, since messages quote the directory and end up in terminals and logs. */
  add(step: Step, level: Finding['level'], ...sentences: (string | false | undefined)[]): void {
    this.all.push({ step, level, message: printable(sentences.filter(Boolean).join(' ')) });
  }

  /** Runs a step, and records what it throws as an error. */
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
  const quoted = texts.slice(0, MAX_LISTED).map((text) => `"${text}"`);
  return quoted.join(', ') + rest;
}

/** Writes a value as a JavaScript literal. */
export function literal(value: string | string[]): string {
  return Array.isArray(value) ? `[${value.map(literal).join(', ')}]` : `'${value.replace(/['\\]/g, '\\$&')}'`;
}
