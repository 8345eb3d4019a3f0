import type { NextFunction, Request, Response } from 'express';
import { ldapStatus } from '../../index';

export type StatusPage = (req: Request, res: Response, next: NextFunction) => void;

/** Serves `SetHandler ldap-status`. As in Apache, every path of the Location is the page; two endings are its data. */
export function statusPage(): StatusPage {
  const router = ldapStatus({ guard: false }); // The Location's own rules have been met by now.
  return (req, res, next) => {
    const { url, path } = req;
    const ending = /\/(?:status\.json|health)$/.exec(path)?.[0] ?? '/';
    req.url = ending + url.replace(/^[^?]*/, '');
    router(req, res, (error?: unknown) => {
      req.url = url;
      next(error);
    });
  };
}
