import type { Request } from 'express';
import { conditionsIn, type Section } from './directives/section';
import type { Warn } from './problems';

const ABOUT_THE_CLIENT = new Set(['ip', 'local', 'host', 'forward-dns']);

/** Behind a proxy that Express does not trust, every client has the proxy's address. Only a request can show that. */
export function proxyWarning(sections: Section[], warn: Warn): ((req: Request) => void) | undefined {
  const rule = sections.flatMap(conditionsIn).find(({ test }) => ABOUT_THE_CLIENT.has(test.kind));
  if (!rule) return undefined;

  return (req) => {
    if (req.headers['x-forwarded-for'] !== undefined && !req.app.get('trust proxy')) {
      warn(
        rule.place,
        `A request has X-Forwarded-For, but Express's "trust proxy" is off. Behind a proxy, address rules judge the proxy until you set it.`,
      );
    }
  };
}
