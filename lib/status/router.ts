import { type Request, type RequestHandler, type Response, Router } from 'express';
import { callback, flag, listOf, options } from '../config/checks';
import { type Action, ACTIONS, type Failure, perform } from './actions';
import { healthReport } from './health';
import { History } from './history';
import { renderPage } from './page';
import { STYLESHEET } from './page/stylesheet';
import { PageUrl } from './page-url';
import { statusReport } from './report';

/** The options of `ldapStatus`. */
export interface StatusOptions {
  /** Middleware that decides who may look, or an explicit `false` if something in front of the router does. */
  guard: RequestHandler | readonly RequestHandler[] | false;
  /** Adds buttons that forget one user or flush the caches. @defaultValue `false` */
  allowFlush?: boolean | undefined;
}

const statusOptions = options({
  guard: (value: unknown, name: string) =>
    value === false ? [] : listOf(callback<RequestHandler>())(value, name),
  allowFlush: flag,
});

const POLICY =
  "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'self'";

const isRead = ({ method }: Request): boolean => method === 'GET' || method === 'HEAD';

const isPostOf = (action: Action) => (req: Request) =>
  req.method === 'POST' && new PageUrl(req).get('action') === action;

export function statusRouter(given: StatusOptions): Router {
  const { guard, allowFlush = false } = statusOptions(given, '');
  if (!guard)
    throw new TypeError('guard is required, since the page shows user names: give middleware, or false');
  const router = Router();
  const history = new History();

  /** Mounts a route behind the guard. Every route goes through here. Other requests pass by untouched. */
  const serve = (
    path: string,
    isOurs: (req: Request) => boolean,
    answer: (req: Request, res: Response) => unknown,
  ): void => {
    const claim: RequestHandler = (req, res, next) => {
      if (isOurs(req)) res.set('Cache-Control', 'no-store');
      next(isOurs(req) ? undefined : 'route');
    };
    router.all(path, claim, ...guard, (req, res, next) => {
      // Express 4 does not catch a rejection.
      new Promise((resolve) => resolve(answer(req, protect(res)))).catch(next);
    });
  };

  const sendPage = (pageUrl: PageUrl, res: Response, failure?: Failure): void => {
    const { isFound, markup } = renderPage({ pageUrl, samples: history.samples, allowFlush, failure });
    res.status(failure?.status ?? (isFound ? 200 : 404));
    res.type('html').send(markup);
  };

  serve('/', isRead, (req, res) => {
    const pageUrl = new PageUrl(req);
    if (pageUrl.get('show') === 'style.css') res.type('css').send(STYLESHEET);
    else sendPage(pageUrl, res);
  });

  serve('/status.json', isRead, (_req, res) => res.json(statusReport()));

  serve('/health', isRead, async (_req, res) => {
    const report = await healthReport();
    res.status(report.status === 'up' ? 200 : 503).json(report);
  });

  for (const action of allowFlush ? ACTIONS : []) {
    serve('/', isPostOf(action), async (req, res) => {
      const pageUrl = new PageUrl(req);
      const failure = await perform(action, req, res);
      if (failure) sendPage(pageUrl, res, failure);
      else res.redirect(303, pageUrl.here({ done: action }));
    });
  }
  return router;
}

function protect(res: Response): Response {
  // The policy is appended, so that the application's own stays in force.
  return res.append('Content-Security-Policy', POLICY).set({
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    // Under "no-referrer", browsers send "Origin: null" even with the page's own forms.
    'Referrer-Policy': 'same-origin',
  });
}
