import { SetMetadata } from '@nestjs/common';
import type { Feature } from '../config/module-options.js';
import type { Permission } from './permissions.js';

interface Requirement {
  permission: Permission;
  feature?: Feature;
}

const REQUIREMENT = 'annal:requirement';

/** What `AdminOrSelfGuard` asks of a route's callers, and of their tenant's plan. */
export function Requires(permission: Permission, feature?: Feature): MethodDecorator {
  return SetMetadata(REQUIREMENT, { permission, feature } satisfies Requirement);
}

/** A route that does not say needs `read`. */
export const requirementOf = (handler: object): Requirement =>
  (Reflect.getMetadata(REQUIREMENT, handler) as Requirement | undefined) ?? { permission: 'read' };

export const RECORDS_REFUSALS = 'annal:records-refusals';

/** Marks one of the log's own controllers. Capture records its refusals, and nothing else of it. */
export function RecordRefusals(): ClassDecorator {
  return SetMetadata(RECORDS_REFUSALS, true);
}

export const OPEN_TO_LINKS = 'annal:open-to-links';

/** Admits viewer links, which every other route refuses. The route must read events only within its `ReadScope`. */
export function OpenToLinks(): MethodDecorator {
  return SetMetadata(OPEN_TO_LINKS, true);
}
