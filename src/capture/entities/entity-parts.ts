import type { Keyring } from '../relay/keyring.js';
import type { Outboxes } from '../relay/outboxes.js';
import type { RelayParts } from '../relay/relay.js';
import type { DraftParts } from './entity-policy.js';
import type { MappedTables } from './mapped-tables.js';
import type { TypeQualifiers } from './type-qualifier.js';

/** What the modules that capture row changes share in one application. Its provider is null with `DB_AUDIT=none`. */
export interface EntityParts extends DraftParts, RelayParts {
  keyring: Keyring;
  outboxes: Outboxes;
  qualifiers: TypeQualifiers;
  mappedTables: MappedTables;
}

export const ENTITY_PARTS = 'ANNAL_ENTITY_PARTS';
