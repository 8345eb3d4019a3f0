'use strict';

// Makes a configuration, a folder tree and requests from a seed. All three draw on a few names, so that they meet.

const { createHash } = require('node:crypto');
const { ADMINS } = require('../../../scripts/servers/sample-directory');
const { block } = require('../apache-site');

const FOLDERS = ['admin', 'app', 'pub', 'v1.x'];
const FILES = ['index.html', 'index.php', 'main.php', 'a.txt', 'a.css', '.htpasswd', 'run'];
/** No tree has these. */
const ROUTES = ['dash', 'wiki', 'old'];
const METHODS = ['GET', 'GET', 'GET', 'POST', 'POST', 'PUT', 'HEAD'];
const USERS = [null, null, 'alice', 'bob'];
const PATHS_PER_SITE = 80;

class Dice {
  #count = 0;
  #bytes = [];

  constructor(seed) {
    this.seed = seed;
  }

  below(limit) {
    if (this.#bytes.length < 2)
      this.#bytes = [...createHash('sha512').update(`${this.seed} ${this.#count++}`).digest()];
    return (this.#bytes.pop() * 256 + this.#bytes.pop()) % limit;
  }

  chance(percent) {
    return this.below(100) < percent;
  }

  /** One of the choices. One that is a function is called. */
  pick(...choices) {
    const choice = choices[this.below(choices.length)];
    return typeof choice === 'function' ? choice() : choice;
  }

  times(min, max, make) {
    return Array.from({ length: min + this.below(max - min + 1) }, make);
  }
}

class Writer {
  /** The URL paths that the configuration mentions. */
  mentioned = ['/'];

  constructor(dice, { top, backend, login }) {
    Object.assign(this, { dice, top, backend, login, www: `${top}/www` });
    this.pick = dice.pick.bind(dice);
  }

  tree() {
    const { dice } = this;
    const below = (folder, depth) => [
      `${folder}/`,
      ...FILES.filter(() => dice.chance(depth === 2 ? 75 : 40)).map((name) => `${folder}/${name}`),
      ...FOLDERS.filter(() => dice.chance([0, 20, 80][depth])).flatMap((name) =>
        below(`${folder}/${name}`, depth - 1),
      ),
    ];
    const entries = [...below(this.www, 2), ...below(`${this.top}/opt`, 1)];
    this.folders = entries.filter((entry) => entry.endsWith('/')).map((entry) => entry.slice(0, -1));
    return entries;
  }

  name = () => this.pick(...FOLDERS, ...ROUTES);
  fileName = () => this.pick(...FILES, 'index.php');
  diskFolder = () => this.pick(this.www, ...this.folders);
  folderUrl = () =>
    this.#mention(this.pick(`/${this.name()}`, `/${this.name()}`, `/${this.name()}/${this.name()}`));
  fileUrl = () => this.#mention(`${this.pick('', this.folderUrl)}/${this.fileName()}`);

  #mention(path) {
    this.mentioned.push(path);
    return path;
  }

  rule() {
    const require = () =>
      `Require ${this.pick(`ldap-group ${ADMINS}`, `ldap-group ${ADMINS}`, 'user bob', 'valid-user', 'all denied', 'all granted', 'all granted')}`;
    const rule = this.pick(
      ...Array(7).fill(require),
      () => block(`${this.pick('Limit', 'LimitExcept')} ${this.pick('GET', 'POST')}`, require()),
      () => `AuthMerging ${this.pick('And', 'Or')}\n${require()}`,
      () => `${this.pick('Deny from all', 'Order allow,deny\nAllow from 127')}\n${require()}`,
    );
    return `${this.login}\n${rule}`;
  }

  filesSection() {
    const head = this.pick(
      () => `Files ${this.fileName()}`,
      () => `Files ${this.fileName()}`,
      () => `Files ${this.pick('*.php', '*.css', 'index.*', '.ht*', '*', 'a.???')}`,
      () => `FilesMatch "${this.pick('\\.php$', '^\\.ht', '\\.(css|txt)$', '^(main|run)', '^$')}"`,
    );
    return block(head, this.rule(), this.dice.chance(10) ? this.sectionMove() : '');
  }

  section(body) {
    const { www, backend } = this;
    const [head, mayHoldFiles] = this.pick(
      ...Array(3).fill(() => [`Directory ${this.diskFolder()}${this.pick('', '', '/')}`, true]),
      () => [`Directory ${www}`, true],
      () => [`Directory ${this.pick('/', `${www}/*`, `${www}/*/${this.name()}`, `${www}/a*`)}`, true],
      () => [`DirectoryMatch "${this.pick(`^${www}/`, '/')}${this.name()}${this.pick('', '/', '$')}"`, true],
      ...Array(2).fill(() => [`Location ${this.folderUrl()}${this.pick('', '', '/')}`]),
      () => [`Location ${this.pick('/', this.fileUrl, this.fileUrl, '/*/index.php')}`],
      () => [
        `LocationMatch "${this.pick('\\.php', '^/$', '/$', `^${this.folderUrl()}(/|$)`, `^${this.fileUrl()}$`)}"`,
      ],
      () => (this.isProxy ? [`Proxy ${this.pick('*', `${backend}/${this.name()}`)}`] : ['Location /admin']),
    );
    return block(head, body, mayHoldFiles && this.dice.chance(25) ? this.filesSection() : '');
  }

  /** `slash` begins a pattern: "/" outside a section, and nothing inside one. */
  rewriteRule(slash) {
    const from = () => `^${slash}${this.folderUrl().slice(1)}`;
    const to = (url) => (slash || this.dice.chance(50) ? url : url.slice(1));
    const flags = this.pick(
      '',
      'L',
      'L',
      'PT',
      'PT',
      'END',
      'NC,L',
      'NC,PT',
      'C',
      'S=1',
      'NS,L',
      'DPI',
      'QSA,L',
    );
    const rule = this.pick(
      () => `${from()}$ ${to(this.fileUrl())}`,
      () => `${from()}/?$ ${to(this.folderUrl())}/`,
      () => `${from()}/(.*)$ ${to(this.folderUrl())}/$1`,
      () => `${from()}/(.*)$ ${to(this.fileUrl())}${this.pick('/$1', '?page=$1')}`,
      () => `${from()}/(.+)$ /$1`,
      () => `${from()}/(\\w+)$ ${to('/$1')}.${this.pick('php', 'txt')}`,
      () => `${from()}(.*) ${this.pick(this.diskFolder, '%{DOCUMENT_ROOT}/admin')}$1`,
      () => `^(.*)\\.txt$ $1.css`,
      () => `!${from()} ${to(this.fileUrl())}`,
      () => `${from()} -`,
      () => `${from()} ${this.folderUrl()}%{REQUEST_URI}`,
      () => `${from()}$ http://%{HTTP_HOST}${this.fileUrl()}`,
    );
    const condition = this.pick(
      ...['', '', '', ''],
      'RewriteCond %{REQUEST_FILENAME} !-f\n',
      'RewriteCond %{REQUEST_METHOD} POST\n',
      'RewriteCond %{QUERY_STRING} !x\n',
    );
    return `${condition}RewriteRule ${rule}${flags && ` [${flags}]`}`;
  }

  rewriting(slash) {
    const one = () =>
      this.pick(
        ...Array(9).fill(() => this.rewriteRule(slash)),
        () => `RewriteRule ^${slash}${this.name()} ${this.backend}/moved [R,L]`,
        () => `RewriteRule ^${slash}(${this.name()}/.*) ${this.backend}/$1 [P]`,
      );
    const lines = ['RewriteEngine On', ...this.dice.times(1, 3, one)].join('\n');
    return this.dice.chance(25) ? block('IfModule mod_rewrite.c', lines) : lines;
  }

  frontController() {
    const target = this.pick('index.php', '/index.php', 'index.php/$1', 'main.php?q=$1', this.fileUrl);
    return this.pick(
      `RewriteEngine On\nRewriteCond %{REQUEST_FILENAME} !-f\nRewriteCond %{REQUEST_FILENAME} !-d\nRewriteRule ^(.*)$ ${target} [L]`,
      'RewriteEngine On\nRewriteCond %{REQUEST_FILENAME}.php -f\nRewriteRule ^ %{REQUEST_FILENAME}.php [L]',
      'RewriteEngine On\nRewriteCond %{REQUEST_URI} !^/app/\nRewriteRule ^(.*)$ app/$1 [L]',
    );
  }

  anywhereMove() {
    const index = () => this.pick(this.fileName, this.fileName, this.fileName, this.fileUrl, 'app/main.php');
    return this.pick(
      ...Array(4).fill(() => `DirectoryIndex ${this.dice.times(1, 2, index).join(' ')}`),
      ...Array(3).fill(() => `FallbackResource ${this.pick(this.fileUrl, '/index.php', 'index.php')}`),
      () => this.pick('DirectoryIndex disabled', 'FallbackResource disabled', 'DirectorySlash Off'),
      () => this.pick('AcceptPathInfo On', 'DirectoryIndexRedirect On', 'Options +MultiViews'),
      () => `ErrorDocument 404 ${this.fileUrl()}`,
      () => `AddHandler sample .txt\nAction sample ${this.fileUrl()}${this.pick('', ' virtual')}`,
    );
  }

  sectionMove() {
    return this.pick(
      ...Array(3).fill(() => this.anywhereMove()),
      ...Array(2).fill(() => this.rewriting('')),
      () => `${this.rewriting('')}\nRewriteBase ${this.pick('/', this.folderUrl)}`,
      ...Array(2).fill(() => this.frontController()),
      () => this.pick('RewriteEngine Off', 'RewriteEngine On', 'RewriteEngine On\nRewriteOptions Inherit'),
    );
  }

  alias() {
    const diskFile = () => `${this.diskFolder()}/${this.fileName()}`;
    const name = this.pick('Alias', 'Alias', 'ScriptAlias');
    return this.pick(
      () => `${name} ${this.folderUrl()} ${this.diskFolder()}`,
      () => `${name} ${this.folderUrl()}/ ${this.diskFolder()}${this.pick('/', '/', '')}`,
      () => `${name} ${this.pick(this.folderUrl, this.fileUrl)} ${diskFile()}`,
      () =>
        `${name}Match ^${this.folderUrl()}(/.*)?$ ${this.pick(this.diskFolder, diskFile)}${this.pick('$1', '$1', '')}`,
      () =>
        block(
          `Location ${this.folderUrl()}`,
          `Alias ${this.pick(this.diskFolder, diskFile)}`,
          this.pick('', 'AliasPreservePath On'),
        ),
    );
  }

  proxy() {
    const { backend } = this;
    const path = this.folderUrl();
    this.isProxy = true;
    return this.pick(
      `ProxyPass ${path} ${backend}${path}`,
      `ProxyPass ${path} !\nProxyPass / ${backend}/`,
      `ProxyPassMatch ^${path}/(.*)$ ${backend}${this.pick(path, path, '')}/$1`,
      `ProxyPassMatch ^/(.*\\.php)$ ${backend}/$1`,
      block(`Location ${path}`, `ProxyPass ${backend}${path}`),
    );
  }

  /** Moves that the router does not follow, and others that are seldom seen. */
  rareMove() {
    const { top, www } = this;
    this.mentioned.push('/~app');
    return this.pick(
      `UserDir ${www}`,
      `UserDir ${top}/opt/*`,
      `VirtualDocumentRoot ${top}/opt`,
      'ServerPath /old',
      () => `Script ${this.pick('PUT', 'POST')} ${this.fileUrl()}`,
      () =>
        `RewriteEngine On\nRewriteMap lower int:tolower\nRewriteRule ^/old/(.*) /\${lower:$1}${this.pick('', ' [PT]')}`,
      () =>
        `RewriteEngine On\nRewriteCond %{REQUEST_URI} ^/wiki/(.*)\nRewriteRule ^ /admin/%1${this.pick('', ' [PT]')}`,
      'RewriteEngine On\nRewriteRule ^(.*)/old/(.*)$ $1/$2 [N]',
      () => block('If "%{REQUEST_METHOD} == \'POST\'"', this.sectionMove()),
      () => `Redirect ${this.folderUrl()} ${this.backend}/moved`,
      () => this.pick('AllowEncodedSlashes On', 'MergeSlashes Off', 'CheckSpelling On'),
    );
  }

  siteFile() {
    const { dice } = this;
    const move = () =>
      this.pick(
        ...Array(3).fill(() => this.alias()),
        ...Array(3).fill(() => this.rewriting('/')),
        ...Array(2).fill(() => this.anywhereMove()),
        ...Array(4).fill(() => this.section(this.sectionMove())),
        () => this.proxy(),
        () => this.rareMove(),
      );
    const rule = () =>
      dice.chance(25)
        ? this.filesSection()
        : this.section(`${this.rule()}\n${dice.chance(15) ? this.sectionMove() : ''}`);
    const parts = [...dice.times(1, 4, move), ...dice.times(1, 4, rule)];
    const shuffled = dice.times(parts.length, parts.length, () => parts.splice(dice.below(parts.length), 1));
    // Most rules for the folder outside the root would otherwise stop start-up, since no URL leads there.
    return [`DocumentRoot ${this.www}`, ...shuffled, `Alias ${this.#mention('/opt')} ${this.top}/opt`].join(
      '\n',
    );
  }

  htaccessFile() {
    const { dice } = this;
    const moves = dice.times(1, 2, () => this.sectionMove());
    return [
      dice.chance(40) ? this.rule() : '',
      ...moves,
      ...dice.times(1, 2, () => this.filesSection()),
    ].join('\n');
  }

  request(entries, base) {
    const { dice, www } = this;
    const existing = () => this.pick(...entries.filter((entry) => entry.startsWith(www))).slice(www.length);
    const start = this.pick(
      existing,
      existing,
      ...Array(3).fill(() => this.pick('', base) + this.pick(...this.mentioned)),
    );
    const more = this.pick(
      '',
      '',
      '',
      '/',
      existing,
      () => `/${this.pick(this.name, this.fileName, 'a', 'main')}`,
    );
    const path = (start + more).replace(/\/+/g, '/');
    const respelt = this.pick(
      ...Array(14).fill(path),
      () => path.replace(/\.\w+$/, ''),
      () => path.replace(/[a-z]/, (letter) => letter.toUpperCase()),
      () => path.replace(/a/, this.pick('%61', '%2561')),
      () => path.replace(/\/(?=[^/]*$)/, this.pick('//', '/./', '/x/../')),
      () => path.replace(/(?<=.)\//, '%2f'),
    );
    return {
      path: respelt + (dice.chance(15) ? '?x' : ''),
      method: this.pick(...METHODS),
      user: this.pick(...USERS),
    };
  }
}

/**
 * `top` is the folder for the site's tree, `backend` the only URL that it proxies or redirects to, and `login` the
 * lines that set up a login. In `entries`, a folder ends in a slash. `htaccess` is set if `text` is such a file.
 */
function generateSite(seed, { top, backend, login }) {
  const dice = new Dice(seed);
  const writer = new Writer(dice, { top, backend, login });
  const entries = writer.tree();
  const inRoot = writer.folders.filter((folder) => folder.startsWith(writer.www));
  const htaccess = dice.chance(15)
    ? dice.pick(writer.www, () => dice.pick(...inRoot)).slice(writer.www.length) || '/'
    : undefined;
  const text = htaccess ? writer.htaccessFile() : writer.siteFile();
  const requests = dice.times(PATHS_PER_SITE, PATHS_PER_SITE, () => writer.request(entries, htaccess ?? ''));
  return { seed, root: writer.www, entries, text, htaccess, requests };
}

module.exports = { generateSite };
