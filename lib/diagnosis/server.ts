import type { ServiceAccount } from '../config/directory-settings';
import { detectDialect } from '../dialects';
import { ROOT_ATTRIBUTES, userTreesOf } from '../dialects/layout';
import { hasCode, messageOf } from '../common/errors';
import { ancestorsOf, depthBelow, domainOf, escapeDN, isDN } from '../ldap/syntax/dn';
import { textsOf } from '../ldap/messages/results';
import { readIfAllowed } from '../pool/operations/answers';
import { flawOf } from '../config/password-flaw';
import type { DiagnosisRun } from './run';

const NAMES = {
  openldap: 'OpenLDAP',
  'active-directory': 'Active Directory',
  '389': '389 Directory Server',
  generic: 'A standard LDAP server',
};

/** Resolves to whether the later steps can search the directory. */
export async function checkServiceAccount(
  { findings, server, settings }: DiagnosisRun,
  account: ServiceAccount | undefined,
): Promise<boolean> {
  if (!account) {
    const who = settings.bindAsUser ? 'users search for themselves' : 'searches are anonymous';
    findings.add('service account', 'ok', `There is none, so ${who}.`);
    return true;
  }
  try {
    await server.connect();
    findings.add('service account', 'ok', `The server accepts ${account.dn}.`);
    return true;
  } catch (error) {
    const isRefused = hasCode(error, 'SERVICE_BIND_FAILED');
    const isBareName = !isDN(account.dn) && !/[@\\]/.test(account.dn);
    findings.add(
      'service account',
      'error',
      isRefused && flawOf(account.password.reveal()),
      isRefused &&
        isBareName &&
        `bindDN is not a DN. Write it in full, such as "cn=${account.dn},dc=example,dc=com", or for Active Directory as name@domain.`,
      messageOf(error),
    );
    return false;
  }
}

export async function checkServer(run: DiagnosisRun): Promise<true> {
  const { findings, server, settings, client } = run;
  const inUse = await server.dialect();
  const rootDSE = await readIfAllowed(client, '', { attributes: ROOT_ATTRIBUTES }).catch(() => undefined);
  const isGiven = settings.dialect !== 'auto' || settings.activeDirectory !== undefined;
  const { name } = rootDSE && isGiven ? await detectDialect(client) : inUse;
  const listed = rootDSE ? userTreesOf(rootDSE) : [];

  run.trees = listed.length > 0 ? listed : guessTrees([settings.service?.dn ?? '', ...settings.users.bases]);
  run.isActiveDirectory = name === 'active-directory';
  const vendor =
    rootDSE && ['vendorName', 'vendorVersion'].flatMap((type) => textsOf(rootDSE, type)).join(', ');
  const product = vendor ? `${NAMES[name]} (${vendor}).` : `${NAMES[name]}.`;
  const found = rootDSE ? product : 'It does not say what kind it is.';

  if (name === inUse.name || inUse.name === 'generic') findings.add('server', 'ok', found);
  else {
    const option = settings.dialect === 'auto' ? 'activeDirectory' : 'dialect';
    findings.add(
      'server',
      'warning',
      found,
      `Remove ${option}, unless this is a proxy for ${NAMES[inUse.name]}.`,
    );
  }
  return true;
}

/** Guesses the naming contexts of a server that lists none, from the configured DNs and principal names. */
function guessTrees(names: string[]): string[] {
  const guesses = names.flatMap((name) => {
    if (isDN(name))
      return ancestorsOf(name)
        .filter((above) => depthBelow(above, domainOf(name) ?? '') >= 0)
        .slice(0, 2);
    const [, domain] = name.split('@');
    if (!domain) return [];
    const components = domain.split('.').map((label) => `dc=${escapeDN(label)}`);
    return components.join(',');
  });
  return [...new Set(guesses)];
}
