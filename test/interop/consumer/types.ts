// Compiled as CommonJS and as an ES module, and never run.

import { createServer } from 'node:http';
import { PassportStrategy } from '@nestjs/passport';
import express, { type RequestHandler } from 'express';
import passport from 'passport';
import {
  LdapError,
  LdapPooledStrategy,
  ldapOverrides,
  ldapRouter,
  ldapStatus,
  poolManager,
  type Profile,
  Strategy,
} from 'passport-ldap-pooled';
import { apacheRouter } from 'passport-ldap-pooled/apache';
import Ldapauth, { Strategy as NamedLdapauth } from 'passport-ldap-pooled/ldapauth';
import LdapAuth from 'passport-ldap-pooled/ldapauth-fork';

const url = 'ldap://127.0.0.1/dc=example,dc=com';
const ldap: Strategy = new LdapPooledStrategy({
  url,
  bindDN: process.env.DN,
  bindPassword: process.env.PASSWORD,
});
passport.use(ldap);
passport.use('done', new Strategy({ url }, (profile, done) => done(null, { id: profile.id })));
passport.use('async', new Strategy({ url }, async (profile) => profile.emails?.[0]?.value ?? false));
passport.use(
  new Strategy({ url, passReqToCallback: true }, (req, profile, done) => done(null, req.ip + profile.dn)),
);
passport.use(new Strategy({ url, passReqToCallback: true }, async (req, profile) => req.ip + profile.dn));
passport.use(
  new Strategy({ url, credentials: (req) => ({ username: req.get('user'), password: req.body.key }) }),
);
passport.deserializeUser((name: string, done) => ldap.lookup(name).then((user) => done(null, user), done));

const server = { url, searchBase: 'dc=example,dc=com', searchFilter: '(uid={{username}})' };
passport.use(new Ldapauth({ server })).use(new NamedLdapauth({ server }));

const forkOptions: LdapAuth.Options = { ...server, searchScope: 'one' satisfies LdapAuth.Scope };
const auth: LdapAuth = new LdapAuth(forkOptions).on('error', console.error);
auth.authenticate('alice', 'x', (error: Error | string, user: Record<string, string>) =>
  auth.close(() => console.log(error, user)),
);

const admins: RequestHandler = ldap.requireGroup('cn=admins');
const app = express();
app.use(
  ldapRouter({ status: { guard: [passport.authenticate('ldap'), admins] } }),
  apacheRouter('httpd.conf'),
);
app.use('/status', ldapOverrides({ tls: { mode: 'starttls' } }), ldapStatus({ guard: ldap.basicAuth() }));
app.get(
  '/users/:name',
  ldap.require((req) => ({ user: req.params.name })),
  (req, res) => {
    res.send(req.params.name.toUpperCase());
  },
);
app.get('/both', [ldap.basicAuth(), ldap.require({ not: { any: ['valid-user', { dn: ['cn=a'] }] } })]);
createServer((req, res) => ldap.basicAuth()(req, res, () => res.end()));

export const statusOf = (error: unknown): number => (error instanceof LdapError ? error.status : 500);
export const binds: number = poolManager.stats().operations.bind;

export class NestStrategy extends PassportStrategy(Strategy, 'ldap') {
  constructor() {
    super({ url });
  }

  async validate(profile: Profile): Promise<boolean> {
    return this.check(profile, { group: 'cn=staff' });
  }
}

// @ts-expect-error an unknown option
new Strategy({ url, bindCredentials: 'secret' });
// @ts-expect-error an unknown rule
ldap.require({ groups: 'cn=admins' });
// @ts-expect-error the profile has a type
new Strategy({ url }, (profile) => profile.uid);
// @ts-expect-error a guard is required
ldapStatus({});
