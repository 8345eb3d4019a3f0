type Flaws = [RegExp, string][];

/** Nobody chooses a password with these. */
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
  const flaw = typeof password === 'string' ? flaws.find(([pattern]) => pattern.test(password)) : undefined;
  return flaw && `bindPassword ${flaw[1]}.`;
}

/** What a service password has picked up on its way here. It tells nothing else of the password. */
export const sureFlawOf = (password: unknown): string | undefined => firstOf(SURE, password);

/** For a password that has been refused, so that what is named is no part of the real one. */
export const flawOf = (password: unknown): string | undefined => firstOf([...SURE, ...POSSIBLE], password);
