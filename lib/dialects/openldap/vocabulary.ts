import type { BoundClient } from '../../pool/operations/bound-client';
import type { Vocabulary } from '../dialect';
import { readSchema } from '../generic/schema';
import { SHADOW_ATTRIBUTES } from '../generic/shadow';
import { openldapAccounts } from './accounts';

/** The setting that names the server behind a proxy. It is in the schema once any proxy backend is loaded. */
const PROXY_SETTING = 'olcdburi';

/** Asked for even if the schema lacks them, since they come with what an administrator may load at any time. */
const OWN = [...openldapAccounts.attributes.operational, ...SHADOW_ATTRIBUTES];

/** slapd holds only what its schema defines. As a proxy it passes on any attribute, so then this is `undefined`. */
export async function readVocabulary(client: BoundClient, schemaDN: string): Promise<Vocabulary | undefined> {
  const schema = await readSchema(client, schemaDN).catch(() => undefined); // logins work without it
  // A schema that does not show the settings of the server itself would not show those of a proxy either.
  if (!schema?.names.has('olcsuffix') || schema.names.has(PROXY_SETTING)) return undefined;
  for (const name of OWN) schema.names.add(name.toLowerCase());
  return schema;
}
