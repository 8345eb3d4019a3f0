import type { Profile } from 'passport-ldap-pooled';

// Gives `req.user` its type.
declare global {
  namespace Express {
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type
    interface User extends Profile {}
  }
}
