import { hash } from 'node:crypto';
import {
  type Actor,
  type AuditEvent,
  type ErasablePart,
  isObject,
  parseObject,
  type Resource,
  type Source,
} from '../../event/event.js';
import { withoutNul } from '../../event/parts.js';
import { fold } from '../../event/query/search.js';
import type { EventRow, QueryColumns } from '../../repository/rows.js';

const MAX_COLUMN_LENGTH = 255;

/** A value as its query column holds it. One too long for an index keeps its start and gains its hash. */
export function columnValue(text: string): string {
  const value = withoutNul(text);
  if (value.length <= MAX_COLUMN_LENGTH) return value;
  return `${value.slice(0, 190).toWellFormed()}#${hash('sha256', value)}`;
}

const column = (value: unknown): string | null => (typeof value === 'string' ? columnValue(value) : null);

export function queryColumns(actor: Actor, source: Source, resource: Resource): QueryColumns {
  return {
    actor_type: column(actor.type),
    actor_id: column(actor.id),
    actor_name: column(actor.name),
    actor_email: column(typeof actor.email === 'string' ? fold(actor.email) : null),
    ip: column(source.ip),
    request_id: column(source.request_id),
    resource_type: column(resource.type),
    resource_id: column(resource.id),
  };
}

export type Parts = Pick<AuditEvent, 'actor' | 'source' | 'resource' | 'details' | 'changes'>;

/** A part that was tampered into nonsense reads as empty: it must not hide the rest of a page. */
export function partsOf(row: EventRow): Parts {
  const { actor, source } = parseObject(row.actor_part ?? '{}') ?? {};
  const { resource, details, changes } = parseObject(row.content_part ?? '{}') ?? {};
  return {
    actor: isObject(actor) ? actor : {},
    source: isObject(source) ? source : {},
    resource: isObject(resource) ? resource : {},
    details: isObject(details) ? details : {},
    changes: isObject(changes) ? changes : null,
  } as Parts;
}

/** `parts` spares a writer, who has them at hand, the parsing. */
export function toEvent(row: EventRow, parts: Parts = partsOf(row)): AuditEvent {
  const erased: ErasablePart[] = [];
  if (row.actor_part === null) erased.push('actor');
  if (row.content_part === null) erased.push('content');
  return {
    id: row.id,
    tenant: row.tenant,
    seq: row.seq,
    event_type: row.event_type,
    category: row.category,
    severity: row.severity,
    result: row.result,
    status: row.status,
    event_time: row.event_time,
    created_at: row.created_at,
    actor: parts.actor,
    source: parts.source,
    resource: parts.resource,
    details: parts.details,
    changes: parts.changes,
    recorded_by: row.recorded_by,
    erased,
    integrity: {
      v: 1,
      hash: row.hash,
      actor_hash: row.actor_hash,
      content_hash: row.content_hash,
      actor_salt: row.actor_salt,
      content_salt: row.content_salt,
    },
  };
}
