import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { type RequestHandler, Router } from 'express';
import type { LdapPooledStrategy } from '../../index';
import { Clients } from './access/client';
import { compilePolicy } from './access/compiled-policy';
import { Matcher } from './access/matching';
import { Policies } from './access/policies';
import { readConfiguration } from './configuration';
import { enforce } from './enforce';
import { type ApacheRouterOptions, checkArguments } from './options';
import { Problems, warnOnce } from './problems';
import { proxyWarning, review } from './review';
import { Strategies } from './strategies/strategies';

export type { ApacheRouterOptions, HostResolver, StaticFileOptions } from './options';
export { ApacheConfigError } from './problems';

/** A Router that also gives access to the strategies behind it. */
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
  const { onWarning = (message: string) => process.emitWarning(message, 'ApacheConfigWarning') } = options;
  const warn = warnOnce(onWarning);
  const location = file instanceof URL ? fileURLToPath(file) : path.resolve(file);
  const problems = new Problems();
  const { server, site, isFullyLoaded } = readConfiguration(location, options, warn, problems);

  const strategies = new Strategies(server, options, warn, problems);
  try {
    if (isFullyLoaded) review(site, strategies, warn, problems);
    problems.throwAny();
  } catch (error) {
    strategies.close().catch(() => undefined); // The error in the file is the one to report.
    throw error;
  }

  const clients = new Clients(options.resolver);
  const matcher = new Matcher(site, options.staticFiles);
  const policies = new Policies(matcher, (policy, method) =>
    compilePolicy(policy, method, strategies, clients),
  );
  const router = routerOf(enforce(policies, proxyWarning(site, warn)));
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

/** A Router's own dispatch takes a turn of the event loop, so it is skipped until the application adds a route. */
function routerOf(middleware: RequestHandler): Router {
  const router = Router().use(middleware) as Router & { handle: RequestHandler };
  const dispatch = router.handle.bind(router);
  router.handle = (req, res, next) =>
    (router.stack.length === 1 && req.next ? middleware : dispatch)(req, res, next);
  return router;
}
