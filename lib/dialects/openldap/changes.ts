import type { Changes } from '../changes';
import { genericChanges } from '../generic/changes';

export const openldapChanges: Changes = genericChanges;
