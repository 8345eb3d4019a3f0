import type { IncomingMessage } from 'node:http';
import { hiddenField } from '../common/hidden-field';
import { processWide } from '../common/process-wide';
import type { Directory } from '../directory/directory';
import type { Subject } from '../directory/subject';
import { originOf } from '../directory/users/origins';
import type { Verifier } from './verify';

/** One of the application's users, and the directory user whom it was made from. */
interface UserLink {
  user: unknown;
  directory: Directory;
  subject: Subject;
}

/** Each request's links, newest first. */
const links = processWide('session users', () => hiddenField<IncomingMessage, UserLink[]>());

/** Finds the directory user from whom `verify` or a session made `user` on this request. */
export function findUserLink(req: IncomingMessage, user: unknown): UserLink | undefined {
  return links.get(req)?.find((link) => link.user === user);
}

/** Wraps `verify` to link the user that it returns to the directory's, so that the user needs no field of ours. */
export function withUserLink(verify: Verifier, directory: Directory): Verifier {
  return (req, profile, done) => {
    const origin = directory.keepsSessions ? originOf(profile) : undefined;
    verify(req, profile, (error, user, info) => {
      if (origin && !error && user) {
        const earlier = links.get(req) ?? [];
        links.set(req, [{ user, directory, subject: origin.subject }, ...earlier]);
      }
      done(error, user, info);
    });
  };
}
