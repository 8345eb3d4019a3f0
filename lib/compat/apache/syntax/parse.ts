import { ApacheConfigError, type Place, type Problems } from '../problems';
import { decode, logicalLines } from './lines';
import type { Directive } from './words';

const DIRECTIVE = /^([a-z]\w*)(?:\s+(.*))?$/is;
const OPENING = /^<([a-z]\w*)(?:\s(.*))?>(?:\s+#.*)?$/is;
const CLOSING = /^<\/([a-z]\w*)\s*>(?:\s+#.*)?$/is;
const NO_NAME = 'This line does not begin with the name of a directive. A comment begins with "#".';
const MAX_NESTING = 64;

/** Parses one file. A bad line goes to `problems`, unless it leaves the nesting unclear, which throws. */
export function parse(bytes: Buffer, file: string, problems?: Problems): Directive[] {
  const top: Directive[] = [];
  const open: Directive[] = [];

  for (const { text, line } of logicalLines(decode(bytes))) {
    const place = { file, line };
    const closed = CLOSING.exec(text)?.[1];
    if (closed !== undefined) {
      checkClosing(open.pop(), closed, place);
      continue;
    }
    const read = (): Directive => toDirective(text, place);
    const directive = problems && !/^<|\0/.test(text) ? problems.attempt(read) : read();
    if (!directive) continue;
    (open.at(-1)?.children ?? top).push(directive);
    if (text.startsWith('<')) open.push(directive);
    if (open.length > MAX_NESTING)
      throw new ApacheConfigError(place, `Sections may be nested at most ${MAX_NESTING} deep.`);
  }

  const unclosed = open.pop();
  if (unclosed) throw new ApacheConfigError(unclosed, `${unclosed.name} is never closed.`);
  return top;
}

function toDirective(source: string, place: Place): Directive {
  if (source.includes('\0'))
    throw new ApacheConfigError(place, 'This is not text. Save the file as UTF-8 or UTF-16.');
  const opens = source.startsWith('<');
  const [, word, text = ''] = (opens ? OPENING : DIRECTIVE).exec(source) ?? [];
  const advice = opens ? 'A section is written <Name arguments>, on a line of its own.' : NO_NAME;
  if (word === undefined) throw new ApacheConfigError(place, advice);
  const name = opens ? `<${word}>` : word;
  const flaw = text.includes('\uFFFD') ? 'has bytes that are not UTF-8. Save the file as UTF-8.' : undefined;
  return { ...place, name, key: name.toLowerCase(), text: text.trim(), flaw, children: [] };
}

function checkClosing(section: Directive | undefined, name: string, place: Place): void {
  if (!section) throw new ApacheConfigError(place, `</${name}> closes nothing.`);
  if (section.key !== `<${name.toLowerCase()}>`)
    throw new ApacheConfigError(place, `</${name}> does not close ${section.name} of line ${section.line}.`);
}
