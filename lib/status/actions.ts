import { type Request, type RequestHandler, type Response, urlencoded } from 'express';
import { directories, type Directory } from '../directory/directory';
import { forget } from '../directory/groups/forget';
import { messageOf } from '../common/errors';
import { isCrossOrigin } from './same-origin';

export const ACTIONS = ['flush', 'forget'] as const;
export type Action = (typeof ACTIONS)[number];

/** Why an action was not carried out in full. */
export interface Failure {
  status: number;
  message: string;
}

const parseForm: RequestHandler = urlencoded({ extended: false, limit: '16kb' });

/** Flushes, or forgets one user or group, in every strategy of the process. */
export async function perform(action: Action, req: Request, res: Response): Promise<Failure | undefined> {
  if (isCrossOrigin(req))
    return { status: 403, message: 'Nothing was changed, because the request came from another site.' };
  if (action === 'flush') return inEveryDirectory((directory) => directory.flush());

  // The field is not named "username", or a guard would take the form for a login.
  const who = await readField('who', req, res);
  if (typeof who !== 'string' || who.trim() === '')
    return { status: 400, message: 'Give the name or DN of the user to forget.' };
  return inEveryDirectory((directory) => forget(directory, who));
}

async function inEveryDirectory(work: (directory: Directory) => Promise<void>): Promise<Failure | undefined> {
  const problems = await Promise.all(
    Array.from(directories, async (directory) => {
      try {
        await work(directory);
        return [];
      } catch (error) {
        return [`The strategy "${directory.name}" may still remember: ${messageOf(error)}`];
      }
    }),
  );
  const message = problems.flat().join(' ');
  return message === '' ? undefined : { status: 503, message };
}

/** The application may have parsed the body already, or kept it as text or bytes, or left it alone. */
async function readField(name: string, req: Request, res: Response): Promise<unknown> {
  if (!req.readableEnded) await new Promise((resolve) => parseForm(req, res, resolve));
  const body: unknown = req.body;
  if (typeof body === 'string' || Buffer.isBuffer(body))
    return new URLSearchParams(body.toString()).get(name);
  return (body as Record<string, unknown> | undefined)?.[name];
}
