import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { type RequestHandler, Router } from 'express';
import type { LdapPooledStrategy } from '../../index';
import { Clients } from './access/client';
import { Policies } from './access/policies';
import { readConfiguration } from './configuration';
import { enforce } from './enforce';
import { type ApacheRouterOptions, checkArguments } from './options';
import { Problems, warnOnce } from './problems';
import { proxyWarning } from './proxy-warning';
import { review } from './review';
import { Strategies } from './strategies/strategies';

export type { ApacheRouterOptions, HostResolver, StaticFileOptions } from './options';
export { ApacheConfigError } from './problems';

/** A Router with a hold on the strategies behind it. */
export interface ApacheRouter extends Router {
  /** One strategy for each distinct set of LDAP settings. */
  strategies(): LdapPooledStrategy[];
  /** Makes every strategy forget one user, by name or DN, or one group, by DN. */
  invalidate(usernameOrDN: string): Promise<void>;
  /** Makes every strategy forget everything. */
  flush(): Promise<void>;
  /** Closes the strategies. Later requests that need a login fail. */
  close(): Promise<void>;
}

/**
 * A Router that enforces an httpd configuration file. Mount it before all that it is to protect.
 * Throws an `ApacheConfigError` if the file says anything about access that cannot be enforced.
 *
 * @example
 * app.use(apacheRouter('/etc/apache2/sites-enabled/intranet.conf'));
 */
export function apacheRouter(file: string | URL, options: ApacheRouterOptions = {}): ApacheRouter {
  checkArguments(file, options);
  const warn = warnOnce(
    options.onWarning ?? ((message) => process.emitWarning(message, 'ApacheConfigWarning')),
  );
  const location = file instanceof URL ? fileURLToPath(file) : path.resolve(file);
  const problems = new Problems();
  const { server, site, isWhole } = readConfiguration(location, options, warn, problems);

  const strategies = new Strategies(server, options, warn, problems);
  try {
    if (isWhole) review(site, strategies, warn, problems);
    problems.throwAny();
  } catch (error) {
    strategies.close().catch(() => undefined); // The error in the file is the one to report.
    throw error;
  }

  const policies = new Policies(site, options.staticFiles, strategies, new Clients(options.resolver));
  const router = routerOf(enforce(policies, proxyWarning(site.sections, warn)));

  const onEach = async (work: (strategy: LdapPooledStrategy) => Promise<void>): Promise<void> => {
    await Promise.all(strategies.all().map(work));
  };
  return Object.assign(router, {
    strategies: () => strategies.all(),
    invalidate: (usernameOrDN: string) => onEach((strategy) => strategy.invalidate(usernameOrDN)),
    flush: () => onEach((strategy) => strategy.flush()),
    close: () => strategies.close(),
  });
}

/** A Router's own dispatch takes a turn of the event loop, so it is skipped while there is nothing else to dispatch to. */
function routerOf(middleware: RequestHandler): Router {
  const router = Router().use(middleware) as Router & { handle: RequestHandler };
  const dispatch = router.handle.bind(router);
  router.handle = (req, res, next) =>
    (router.stack.length === 1 && req.next ? middleware : dispatch)(req, res, next);
  return router;
}
