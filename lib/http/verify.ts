import type { Request } from 'express';
import type { Profile } from '../directory/users/profile';
import { messageOf } from '../common/errors';
import { isPending, settle } from '../common/maybe-async';

/** Passport's callback: an error, or the application's user, or `false` with a reason. */
export type VerifyDone = (error: unknown, user?: unknown, info?: unknown) => void;

/**
 * Turns a profile into the application's user. If it declares `done`, it must call that. Otherwise it returns the
 * user, or `false` to refuse the login.
 */
export type Verify = (profile: Profile, done: VerifyDone) => unknown;

/** `Verify` for `passReqToCallback: true`. */
export type VerifyWithRequest = (req: Request, profile: Profile, done: VerifyDone) => unknown;

/** The application's `verify` in one form, however it was declared. It calls `done` exactly once. */
export type Verifier = (req: Request, profile: Profile, done: VerifyDone) => void;

const UNCLEAR =
  'verify hides its parameters, so it is unclear whether it returned the user or will call done. ' +
  'Declare it as (profile) or as (profile, done).';

/**
 * Whether `verify.length` may hide a `done` parameter, as with rest or default parameters or a bound function. Such
 * a function may return the timer or query of a check that is still running, which must not be taken for a user.
 */
function mayTakeDone(verify: Verify | VerifyWithRequest): boolean {
  const source = verify.toString();
  if (source.includes('[native code]')) return verify.length === 0;
  const [, parameters = ''] = /^[\w$\s]*\(([^)]*)/.exec(source) ?? [];
  const outsideDestructuring = parameters.replace(/\{.*\}/s, '');
  const hasRestOrDefault = /\.\.\.|=/.test(outsideDestructuring);
  const readsArguments = verify.length === 0 && /\barguments\b/.test(source);
  return hasRestOrDefault || readsArguments;
}

export function createVerifier(
  verify: Verify | VerifyWithRequest | undefined,
  passReqToCallback: boolean,
): Verifier {
  if (!verify) return (_req, profile, done) => done(undefined, profile);
  const declaresDone = verify.length > (passReqToCallback ? 2 : 1);
  const isWrapper = !declaresDone && mayTakeDone(verify);

  return (req, profile, done) => {
    let isDone = false;
    const once: VerifyDone = (error, user, info) => {
      if (isDone) return;
      isDone = true;
      done(error, user, info);
    };
    // `done` is passed even if it is not declared: NestJS takes it from rest parameters.
    const call = (): unknown => {
      const returned = passReqToCallback
        ? (verify as VerifyWithRequest)(req, profile, once)
        : (verify as Verify)(profile, once);
      if (isWrapper && returned && !isPending(returned) && !isDone) throw new TypeError(UNCLEAR);
      return returned;
    };
    settle(
      call,
      (returned) => {
        if (!declaresDone) once(undefined, returned);
      },
      (error) => {
        // After `done`, the request has moved on and cannot take the error.
        if (isDone) process.emitWarning(error instanceof Error ? error : messageOf(error));
        else once(error);
      },
    );
  };
}
