import type { NextFunction, Request, Response } from 'express';
import { httpError } from './errors';

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];

/** A browser says where a post comes from, and no page can change that. A program sends neither header. */
function isCrossSite(req: Request): boolean {
  const site = req.get('Sec-Fetch-Site');
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  const origin = req.get('Origin');
  return origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === req.host);
}

/** Refuses a form that another site's page sends. A SameSite cookie is not enough: a login needs no cookie. */
export function sameSiteOnly(req: Request, _res: Response, next: NextFunction): void {
  if (SAFE_METHODS.includes(req.method) || !isCrossSite(req)) next();
  else next(httpError(403, 'This form was sent from another site.'));
}
