import type { Router } from 'express';
import { check, isRecord, isText, options } from '../config/checks';
import type { RouteOverrides } from '../config/connection-options';
import { overrideWith } from './overrides';
import { ldapStatus, type StatusOptions } from '../status';

/** The options of `ldapRouter`. */
export interface RouterOptions {
  /** Mounts the status page, at `/ldap-status` unless `path` says otherwise. */
  status?: (StatusOptions & { path?: string | undefined }) | undefined;
  /** TLS and referral settings by path prefix. Where several match, they apply in this order. */
  overrides?: Readonly<Record<string, RouteOverrides>> | undefined;
}

const routerOptions = options({
  status: check<RouterOptions['status']>('an object', isRecord),
  overrides: check<RouterOptions['overrides']>('an object of paths and their settings', isRecord),
});
const mountPath = check<string>(
  'a path that begins with "/"',
  (value) => isText(value) && value.startsWith('/'),
);

/** Returns one Router with per-route overrides and the status page. Mount it before the routes that it affects. */
export function ldapRouter(given: RouterOptions): Router {
  const { status, overrides = {} } = routerOptions(given, '');
  const express = require('express') as typeof import('express');
  const router = express.Router();
  for (const [path, settings] of Object.entries(overrides)) {
    router.use(mountPath(path, 'Each key of overrides'), overrideWith(settings, `overrides['${path}']`));
  }
  if (status) {
    const { path = '/ldap-status', ...statusOptions } = status;
    router.use(mountPath(path, 'status.path'), ldapStatus(statusOptions));
  }
  return router;
}
