type Flaws = [RegExp, string][];

/** Flaws that no deliberate password has. */
const SURE: Flaws = [
  [/\0/, 'holds NUL characters, as a UTF-16 file does when it is read as UTF-8. Save that file as UTF-8'],
  [/[\r\n]$/, 'ends in a line break, as one that is read from a file often does. Remove the line break'],
  [/^\ufeff/, 'begins with a byte order mark. Save its file without one'],
];

const POSSIBLE: Flaws = [
  [/^\s|\s$/, 'begins or ends with a space. Remove it, unless it is meant'],
  [/^(["']).*\1$/, 'is in quotation marks. Remove them, unless they are meant'],
];

function firstOf(flaws: Flaws, password: unknown): string | undefined {
  if (typeof password !== 'string') return undefined;
  const [, description] = flaws.find(([pattern]) => pattern.test(password)) ?? [];
  return description && `bindPassword ${description}.`;
}

/** Describes a certain flaw in the service password, such as a trailing line break, without quoting it. */
export const sureFlawOf = (password: unknown): string | undefined => firstOf(SURE, password);

/**
 * Also describes flaws that may be deliberate. Use it only on a refused password, so that it reveals nothing of the
 * real one.
 */
export const flawOf = (password: unknown): string | undefined => firstOf([...SURE, ...POSSIBLE], password);
