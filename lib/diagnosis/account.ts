import { hasClosed } from '../cache/logins/login-record';
import { assertStateShown, closureOf } from '../dialects/accounts';
import { ID_ATTRIBUTES } from '../dialects/layout';
import { refusal } from '../directory/users/bind-outcome';
import { Authenticator } from '../directory/users/login';
import type { User } from '../directory/users/user';
import { isRefusal, messageOf } from '../common/errors';
import { valuesOf } from '../ldap/messages/results';
import { readIfAllowed } from '../pool/operations/answers';
import type { FoundEntry } from '../pool/operations/bound-client';
import type { Secret } from '../common/secret';
import type { DiagnosisRun } from './run';

export interface Credentials {
  name: string;
  password: Secret;
}

/** Checks the attributes that a profile and a session need. Without `username`, the entry is only a sample. */
export async function checkAccount(
  run: DiagnosisRun,
  entry: FoundEntry,
  username: string | undefined,
): Promise<User> {
  const { findings, settings } = run;
  const read = (): User => run.sources.finder.reader.read(entry, username).value;
  const user = read();
  if (username !== undefined) {
    const closed = hasClosed(user) && refusal(closureOf(entry)?.code).message;
    findings.add('user', closed ? 'error' : 'ok', `"${username}" is "${user.dn}".`, closed);
  }
  if (user.isNameGuessed) {
    const attribute = settings.users.loginAttribute;
    findings.add(
      'user',
      'warning',
      `${attribute} cannot be read, so profile.username is as it was typed. Let bindDN read ${attribute}.`,
    );
  }
  try {
    assertStateShown(entry, settings);
  } catch (error) {
    findings.add('user', 'warning', 'Sessions and lookups will fail.', messageOf(error));
  }

  if (user.id !== user.dn) {
    findings.add('id', 'ok', `profile.id is lasting: "${user.id}".`);
    return user;
  }
  const ids = await readIfAllowed(run.client, entry.dn, {
    attributes: ID_ATTRIBUTES,
    origin: entry.origin,
  });
  const idAttribute = ID_ATTRIBUTES.find((name) => ids && valuesOf(ids, name).length === 1);
  if (idAttribute && run.discovered) {
    run.adopt({ idAttribute });
    findings.add('id', 'ok', `profile.id is lasting: it is the ${idAttribute}.`);
  } else {
    const advice = idAttribute
      ? `Set idAttribute: '${idAttribute}', unless the application has stored ids already.`
      : 'Let bindDN read entryUUID, or set idAttribute to an attribute that never changes.';
    findings.add(
      'id',
      'warning',
      'profile.id is the DN, which changes when a user is moved or renamed.',
      advice,
    );
  }
  return user;
}

/** Logs in as a request would, but without the caches. `'not-found'`: the bind passed, and the search found nobody. */
export async function checkPassword(
  { findings, settings, server, sources }: DiagnosisRun,
  { name, password }: Credentials,
): Promise<'accepted' | 'not-found' | 'failed'> {
  try {
    const authenticator = new Authenticator(sources);
    await authenticator.authenticate(name, password, { onRefusal: () => undefined, isWanted: () => true });
    findings.add('password', 'ok', `"${name}" can log in.`);
    return 'accepted';
  } catch (error) {
    const answer = isRefusal(error) ? error.cause : undefined;
    if (settings.bindAsUser && !settings.service && !answer && (await server.connect()).boundBy)
      return 'not-found';
    findings.add(
      'password',
      'error',
      messageOf(error),
      answer !== undefined && `The server answered with ${messageOf(answer)}.`,
      isRefusal(error) &&
        settings.bindAsUser &&
        'If the password is right, check that bindAsUser gives the name that the server expects.',
    );
    return 'failed';
  }
}
