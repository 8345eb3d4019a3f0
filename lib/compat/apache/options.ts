import type * as Core from '../../index';

/** Resolves names for `Require host`. For an unknown name, return `[]` or reject with the code `ENOTFOUND`. */
export interface HostResolver {
  /** The names of an IP address. */
  reverse(address: string): Promise<string[]>;
  /** The IP addresses of a name. */
  lookup(name: string): Promise<string[]>;
}

/** How `express.static` is set up, so that a rule for a file also covers the shorter paths that serve it. */
export interface StaticFileOptions {
  /** @defaultValue `['index.html']` */
  index?: readonly string[] | undefined;
  /** Such as `['html']`. @defaultValue `[]` */
  extensions?: readonly string[] | undefined;
}

type Optional<Options> = { [Key in keyof Options]?: Options[Key] | undefined };
type PassedOn = 'activeDirectory' | 'attributes' | 'binaryAttributes' | 'debug' | 'staleIfErrorMs' | 'watch';

/** What an httpd configuration cannot say. The strategy options among these go to every strategy of the router. */
export interface ApacheRouterOptions extends Pick<Core.StrategyOptions, PassedOn> {
  /** A ServerName, ServerAlias, `name:port` or address of the `<VirtualHost>` meant; `false` for none. @defaultValue the only one, or the only one with rules */
  virtualHost?: string | false | undefined;
  /** Where relative paths start. @defaultValue the file's ServerRoot, or else its folder */
  serverRoot?: string | undefined;
  /** The folder served at `/`, by which `<Directory>` rules find their URLs. @defaultValue the file's DocumentRoot */
  documentRoot?: string | undefined;
  /** Says that the file is a `.htaccess` file, and which URL path it guards, such as `/admin`. */
  htaccess?: string | undefined;
  /** Which names `<IfDefine>` finds, where the file does not say, and values for `${NAME}`. */
  define?: Readonly<Record<string, string | boolean>> | undefined;
  /** Which modules `<IfModule>` finds, where the file does not say: `{ ssl: true }`. */
  modules?: Readonly<Record<string, boolean>> | undefined;
  /** The secret for LDAPSharedCacheFile, or a store to use in that file's place. */
  sharedCache?: Optional<Core.SharedCacheOptions> | undefined;
  referrals?: Pick<Core.ReferralOptions, 'allowHosts'> | undefined;
  /** `ca` and `systemCAs` are for the CAs that Apache took from ldap.conf or the system. They add to the file's. */
  tls?: Pick<Core.TlsOptions, 'ca' | 'systemCAs' | 'servername' | 'minVersion' | 'ciphers'> | undefined;
  pool?: Omit<Core.PoolOptions, 'ttlMs'> | undefined;
  staticFiles?: StaticFileOptions | undefined;
  /** @defaultValue the operating system's */
  resolver?: HostResolver | undefined;
  /** Gets each warning, with its file and line. @defaultValue `process.emitWarning` */
  onWarning?: ((message: string) => void) | undefined;
}

type Check = [expected: string, accepts: (value: unknown) => boolean];

const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';
const isTextList = (value: unknown): boolean => Array.isArray(value) && value.every(isText);
const isFlag = (value: unknown): boolean => typeof value === 'boolean';
const isFunction = (value: unknown): boolean => typeof value === 'function';
const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** An object whose values are all `undefined` or accepted. */
function recordOf(accepts: (item: unknown, key: string) => boolean): Check[1] {
  return (value) =>
    isRecord(value) && Object.entries(value).every(([key, item]) => item === undefined || accepts(item, key));
}

const someOf = (...keys: string[]): Check => [
  `an object with only ${keys.join(', ')}`,
  recordOf((_, key) => keys.includes(key)),
];
const LEFT_TO_THE_STRATEGY: Check = ['', () => true];
const NOT_A_PLAIN_PATH = /%[\da-f]{2}|[*?\\]|\/\.\.?(?:\/|$)/i;

const CHECKS: Record<keyof ApacheRouterOptions, Check> = {
  virtualHost: ['a name or false', (value) => isText(value) || value === false],
  serverRoot: ['a path', isText],
  documentRoot: ['a path', isText],
  htaccess: [
    'the URL path that the file guards, such as "/admin", with no %-escape, wildcard or dot segment',
    (value) => typeof value === 'string' && value.startsWith('/') && !NOT_A_PLAIN_PATH.test(value),
  ],
  define: ['an object of strings and booleans', recordOf((item) => typeof item === 'string' || isFlag(item))],
  modules: ['an object of booleans', recordOf(isFlag)],
  sharedCache: someOf('secret', 'store'),
  referrals: someOf('allowHosts'),
  tls: someOf('ca', 'systemCAs', 'servername', 'minVersion', 'ciphers'),
  pool: someOf('max', 'maxWaiting', 'acquireTimeoutMs', 'probeAfterMs', 'serviceBindFirst'),
  staticFiles: [
    'an object with the lists index and extensions',
    recordOf((item, key) => ['index', 'extensions'].includes(key) && isTextList(item)),
  ],
  resolver: [
    'an object with the functions reverse and lookup',
    (value) => isRecord(value) && isFunction(value.reverse) && isFunction(value.lookup),
  ],
  onWarning: ['a function', isFunction],
  activeDirectory: LEFT_TO_THE_STRATEGY,
  attributes: LEFT_TO_THE_STRATEGY,
  binaryAttributes: LEFT_TO_THE_STRATEGY,
  debug: LEFT_TO_THE_STRATEGY,
  staleIfErrorMs: LEFT_TO_THE_STRATEGY,
  watch: LEFT_TO_THE_STRATEGY,
};

export function checkArguments(file: unknown, options: unknown): void {
  if (!(file instanceof URL) && (!isText(file) || String(file).includes('\n')))
    throw new TypeError('file must be the path of an httpd configuration file');
  if (!isRecord(options)) throw new TypeError('The options must be an object');
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(CHECKS, name))
      throw new TypeError(`Unknown option ${name}. The options here are ${Object.keys(CHECKS).join(', ')}.`);
    const [expected, accepts] = CHECKS[name as keyof ApacheRouterOptions];
    if (value !== undefined && !accepts(value)) throw new TypeError(`${name} must be ${expected}`);
  }
}
