'use strict';

// The Node servers under test. Each loads only the packages that it uses, and answers "ok".

const { randomBytes } = require('node:crypto');
const fs = require('node:fs');
const http = require('node:http');

const ok = (req, res) => res.end('ok');

function basicCredentials(req) {
  const text = Buffer.from(req.headers.authorization.slice('Basic '.length), 'base64').toString();
  const colon = text.indexOf(':');
  return { username: text.slice(0, colon), password: text.slice(colon + 1) };
}

function withPassport(strategy, ...guards) {
  const passport = require('passport').use('bench', strategy);
  const login = passport.authenticate('bench', { session: false });
  return require('express')().use(passport.initialize()).get('/', login, guards, ok);
}

const behind = (middleware) => require('express')().use(middleware).get('/', ok);

/** A store crosses from the parent process as the name of its function and the options for it. */
function createStore({ name, options }) {
  const entry = { fileStore: 'file-store', redisStore: 'redis-store' }[name];
  return require(`passport-ldap-pooled/${entry}`)[name](options);
}

/** `from` is the package, or the folder of an earlier release. */
function pooled(options, from = 'passport-ldap-pooled') {
  const { LdapPooledStrategy } = require(from);
  const sharedCache = options.sharedCache && {
    ...options.sharedCache,
    store: createStore(options.sharedCache.store),
  };
  return new LdapPooledStrategy({ ...options, sharedCache });
}

/** Our options as the peers want them. They fetch the same attributes as we do. */
function forPeers({ url, tls, ...account }) {
  const { protocol, host, pathname } = new URL(url);
  return {
    ...account,
    url: `${protocol}//${host}`,
    base: pathname.slice(1),
    attributes: ['uid', 'cn', 'displayName', 'mail', 'entryUUID'],
    tlsOptions: tls && { ca: fs.readFileSync(tls.ca) },
  };
}

function ldapauthApp(Strategy, options) {
  const { url, bindDN, bindPassword, base, attributes, tlsOptions } = forPeers(options);
  const search = { searchBase: base, searchFilter: '(uid={{username}})', searchAttributes: attributes };
  const server = { url, bindDN, bindCredentials: bindPassword, ...search, tlsOptions, cache: false };
  return withPassport(new Strategy({ server, credentialsLookup: basicCredentials }));
}

const APPS = {
  http: () => ok,

  idlePassport: () =>
    withPassport({
      authenticate() {
        this.success({ username: 'anybody' });
      },
    }),

  pooledPassport({ options, group, from }) {
    const ldap = pooled(options, from);
    return withPassport(ldap, ...(group ? [ldap.requireGroup(group)] : []));
  },

  pooledDomains({ options, otherOptions, group }) {
    const ldap = require('passport-ldap-pooled').ldapDomains([pooled(otherOptions), pooled(options)]);
    return withPassport(ldap, ldap.requireGroup(group));
  },

  pooledHttp({ options, group }) {
    const guard = pooled(options).basicAuth(group && { group });
    return (req, res) => guard(req, res, () => ok(req, res));
  },

  pooledExpress: ({ options, group }) => behind(pooled(options).basicAuth({ group })),

  apacheRouter: ({ file }) => behind(require('passport-ldap-pooled/apache').apacheRouter(file)),

  session({ options, group }) {
    const ldap = pooled(options);
    const passport = require('passport').use(ldap);
    passport.serializeUser(ldap.serializeUser());
    passport.deserializeUser(ldap.deserializeUser());
    const secret = randomBytes(32).toString('hex');
    return require('express')()
      .use(require('express-session')({ secret, resave: false, saveUninitialized: false }))
      .use(passport.session())
      .get('/', ldap.requireGroup(group), ok)
      .post('/login', passport.authenticate('ldap'), ok);
  },

  dropIn: ({ options }) => ldapauthApp(require('passport-ldap-pooled/ldapauth'), options),

  ldapauth: ({ options }) => ldapauthApp(require('passport-ldapauth'), options),

  ldapAuthentication({ options }) {
    const { authenticate } = require('ldap-authentication');
    const { url, bindDN, bindPassword, base, attributes, tlsOptions } = forPeers(options);
    const search = { userSearchBase: base, usernameAttribute: 'uid', attributes };
    const settings = {
      ldapOpts: { url, tlsOptions },
      adminDn: bindDN,
      adminPassword: bindPassword,
      ...search,
    };
    return require('express')().get('/', (req, res) => {
      const { username, password } = basicCredentials(req);
      authenticate({ ...settings, username, userPassword: password }).then(
        () => ok(req, res),
        () => res.sendStatus(401),
      );
    });
  },
};

function heapBytes() {
  global.gc();
  global.gc(); // the first leaves Buffers to be freed
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const settings = JSON.parse(process.argv[2]);
const server = http.createServer(APPS[settings.app](settings));
server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }, () => process.send(server.address().port));
let lastAcceptedAt;
server.on('connection', () => (lastAcceptedAt = Date.now()));
process.on('message', (question) => process.send(question === 'heapBytes' ? heapBytes() : lastAcceptedAt));
process.on('disconnect', () => process.exit());
