import { ApacheConfigError, type Place, type Problems } from '../problems';
import { decode, logicalLines } from './lines';

/** A directive, or a section with the directives in it. */
export interface Directive extends Place {
  /** As written, with angle brackets if it is a section: `AuthType`, `<Location>`. */
  name: string;
  /** The name in lower case. */
  key: string;
  /** The arguments, not yet split. They may hold a password, so messages never quote them whole. */
  text: string;
  /** Why the arguments cannot be used. It does no harm in a directive that is ignored. */
  flaw?: string;
  /** Set if it stood in a condition such as `<IfModule>` that could not be decided, so that it may not count. */
  doubt?: ApacheConfigError;
  children: Directive[];
}

const DIRECTIVE = /^([a-z]\w*)(?:\s+(.*))?$/is;
const OPENING = /^<([a-z]\w*)(?:\s(.*))?>(?:\s+#.*)?$/is;
const CLOSING = /^<\/([a-z]\w*)\s*>(?:\s+#.*)?$/is;
const MAX_NESTING = 64;

/** Turns one file into a tree. It knows the syntax, and no directive. `problems` gets the lines that can be passed over. */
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
    if (isSection(directive) && open.push(directive) > MAX_NESTING)
      throw new ApacheConfigError(place, `Sections may be nested at most ${MAX_NESTING} deep.`);
  }

  const unclosed = open.pop();
  if (unclosed) throw new ApacheConfigError(unclosed, `${unclosed.name} is never closed.`);
  return top;
}

export function isSection({ key }: Directive): boolean {
  return key.startsWith('<');
}

function toDirective(source: string, place: Place): Directive {
  if (source.includes('\0'))
    throw new ApacheConfigError(place, 'This is not text. Save the file as UTF-8 or UTF-16.');
  const opens = source.startsWith('<');
  const [, word, text = ''] = (opens ? OPENING : DIRECTIVE).exec(source) ?? [];
  if (word === undefined) {
    throw new ApacheConfigError(
      place,
      opens
        ? 'A section is written <Name arguments>, on a line of its own.'
        : 'This line does not begin with the name of a directive. A comment begins with "#".',
    );
  }
  const name = opens ? `<${word}>` : word;
  const flaw = text.includes('\uFFFD') ? 'has bytes that are not UTF-8. Save the file as UTF-8.' : undefined;
  return { ...place, name, key: name.toLowerCase(), text: text.trim(), flaw, children: [] };
}

function checkClosing(section: Directive | undefined, name: string, place: Place): void {
  if (!section) throw new ApacheConfigError(place, `</${name}> closes nothing.`);
  if (section.key !== `<${name.toLowerCase()}>`)
    throw new ApacheConfigError(place, `</${name}> does not close ${section.name} of line ${section.line}.`);
}
