import { hasCode } from '../../common/errors';
import { ancestorsOf } from '../../ldap/syntax/dn';
import { equals, not, parseFilter } from '../../ldap/syntax/filter';
import { ResultCode, resultCodeOf, textsOf, valuesOf } from '../../ldap/messages/results';
import { readEntry, readIfAllowed } from '../../pool/operations/answers';
import type { BoundClient, FoundEntry } from '../../pool/operations/bound-client';
import type { Member } from '../dialect';

/** A strict server cannot evaluate an unknown attribute, so only a lenient one matches this filter. */
const LENIENCY_TEST = not(equals('noSuchAttributeInAnySchema', 'x'));

const DEFINITION = /^\(\s*([\w.-]+)(?:\s+NAME\s+('[^']*'|\([^)]*\)))?/;

/**
 * Whether a filter on `type` can be trusted. A server need not publish its schema, so any of three signs will do: the
 * server is strict about unknown attributes, its schema defines this one, or some entry has it.
 */
export async function knowsAttribute(client: BoundClient, type: string, user: Member): Promise<boolean> {
  const { dn, origin } = user;
  const isKnownStrict = await isStrict(client, user);
  const entry = await readEntry(client, dn, { attributes: ['subschemaSubentry'], origin });
  if (!entry) return false;
  return isKnownStrict || (await isDefined(client, type, entry)) || isInUse(client, type, user);
}

/** Only a plain "no", or an objection to the attribute, shows it. A lenient server may give any other error. */
async function isStrict(client: BoundClient, { dn, origin }: Member): Promise<boolean> {
  try {
    return !(await readEntry(client, dn, { filter: LENIENCY_TEST, origin }));
  } catch (error) {
    if (!hasCode(error, 'DIRECTORY_ERROR')) throw error;
    return resultCodeOf(error) === ResultCode.undefinedAttributeType;
  }
}

async function isDefined(client: BoundClient, type: string, user: FoundEntry): Promise<boolean> {
  const [dn = 'cn=schema'] = textsOf(user, 'subschemaSubentry');
  const filter = equals('objectClass', 'subschema');
  const schema = await readIfAllowed(client, dn, {
    filter,
    attributes: ['attributeTypes'],
    origin: user.origin,
  });
  return (schema ? textsOf(schema, 'attributeTypes') : []).some((definition) => {
    const [, oid = '', names = ''] = DEFINITION.exec(definition) ?? [];
    return `${oid} ${names}`
      .toLowerCase()
      .split(/[\s'()]+/)
      .includes(type.toLowerCase());
  });
}

/** Asks for the values too, since some servers ignore a filter that they do not understand. */
async function isInUse(client: BoundClient, type: string, { dn, origin }: Member): Promise<boolean> {
  const base = ancestorsOf(dn).at(-1) ?? dn;
  const filter = parseFilter(`(${type}=*)`);
  const search = { base, scope: 'sub', filter, derefAliases: 'never', sizeLimit: 1 } as const;
  const { entries } = await client.search({ ...search, attributes: [type] }, origin);
  return entries.some((entry) => valuesOf(entry, type).length > 0);
}
