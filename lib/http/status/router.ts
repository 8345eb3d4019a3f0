import { type RequestHandler, Router } from 'express';
import { callback, flag, listOf, options } from '../../config/checks';
import { directories } from '../../directory/directory';
import { poolManager } from '../../pool/manager';

/** The options of `ldapStatus`. */
export interface StatusOptions {
  /** Middleware that decides who may look, or an explicit `false` if something in front of the router does. */
  guard: RequestHandler | readonly RequestHandler[] | false;
  /** Adds buttons that forget one user or flush the caches. @defaultValue `false` */
  allowFlush?: boolean;
}

export const STATUS_CHECKS = {
  guard: (value: unknown, name: string) =>
    value === false ? [] : listOf(callback<RequestHandler>())(value, name),
  allowFlush: flag,
};

/** A Router that shows the caches and pools of this process. */
export function ldapStatus(given: StatusOptions): Router {
  const { guard } = options(STATUS_CHECKS)(given, '');
  if (!guard)
    throw new TypeError('guard is required, since the page shows user names: give middleware, or false');
  return Router().get(['/', '/status.json'], ...guard, (_req, res) => {
    const views = [...directories].flatMap((directory) => directory.views.all());
    res.json({
      ...poolManager.stats(),
      caches: views.map((view) => view.caches.map((cache) => cache.stats())),
    });
  });
}
