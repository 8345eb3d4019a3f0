import type { Changes } from '../changes';
import { genericChanges } from '../generic/changes';

export const ds389Changes: Changes = genericChanges;
