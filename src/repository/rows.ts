import type { Result, Severity } from '../event/event.js';
import type { Leaf } from '../integrity/leaf.js';

/** Copies of fields inside the two parts, kept for queries. Verification compares them with the parts. */
export interface QueryColumns {
  actor_type: string | null;
  actor_id: string | null;
  actor_name: string | null;
  actor_email: string | null;
  ip: string | null;
  request_id: string | null;
  resource_type: string | null;
  resource_id: string | null;
}

/** One stored event. Times are ISO 8601 in UTC. A part and its salt are null once erased. */
export interface EventRow extends Leaf, QueryColumns {
  severity: Severity;
  result: Result;
  /** The very text that was hashed. */
  actor_part: string | null;
  content_part: string | null;
  actor_salt: string | null;
  content_salt: string | null;
  hash: string;
}

/**
 * A row as a store gives it back. A value that a query would not match must not read as the true one: either it
 * reads as something else, or `misstored` names its column.
 */
export interface StoredRow extends EventRow {
  misstored?: string;
}

export const PART_COLUMNS = {
  actor: [
    'actor_part',
    'actor_salt',
    'actor_type',
    'actor_id',
    'actor_name',
    'actor_email',
    'ip',
    'request_id',
  ],
  content: ['content_part', 'content_salt', 'resource_type', 'resource_id'],
} as const;

/** The leaf's fields and its hash. An erasure leaves these columns as they are. */
const LEAF_COLUMNS = [
  'tenant',
  'seq',
  'id',
  'event_type',
  'category',
  'severity',
  'result',
  'status',
  'event_time',
  'created_at',
  'recorded_by',
  'hash',
  'actor_hash',
  'content_hash',
] as const;

export const EVENT_COLUMNS = [
  ...LEAF_COLUMNS,
  ...PART_COLUMNS.actor,
  ...PART_COLUMNS.content,
] satisfies (keyof EventRow)[];

export const isTimeColumn = (column: keyof EventRow): column is 'event_time' | 'created_at' =>
  column === 'event_time' || column === 'created_at';

/** The size of a row's two parts, in UTF-8. */
export const bytesOf = ({ actor_part, content_part }: EventRow): number =>
  Buffer.byteLength(String(actor_part ?? '')) + Buffer.byteLength(String(content_part ?? ''));

export const SEARCHED_COLUMNS = ['event_type', 'actor_part', 'content_part'] as const;

/** One step of a tenant's tree. Commits hold no personal data and outlive a purge, so that proofs do too. */
export interface CommitRow {
  tenant: string;
  first_seq: number;
  /** The tree's size after this commit. */
  size: number;
  /** The tree's stored hashes from `storedCount(first_seq)` up to `storedCount(size)`, joined. */
  hashes: string;
  /** The signed note for `size`. */
  checkpoint: string;
}

export type CommitSummary = Omit<CommitRow, 'hashes'>;

export interface Commit extends CommitRow {
  /** The checkpoint that this commit extends; empty for a tenant's first. */
  previous: string;
  /** Set where the event before `first_seq` must still be stored. */
  needsPreviousEvent?: boolean;
  events: EventRow[];
}

/** A signed value that is not an event: the log's identity, an API key, a retention period, a webhook. */
export interface SettingRow {
  kind: string;
  name: string;
  value: string;
  signature: string;
}

/**
 * The secondary indexes, each on the tenant and its column, then `(event_time, seq)`. Where a store has partial indexes,
 * rows with a null, or with the commonplace value named here, are left out.
 */
export const INDEXED_COLUMNS: { column: keyof EventRow; nullable?: true; commonplace?: string }[] = [
  { column: 'event_type' },
  { column: 'category' },
  { column: 'severity', commonplace: 'info' },
  { column: 'result', commonplace: 'success' },
  { column: 'actor_type', commonplace: 'user' },
  { column: 'actor_id', nullable: true },
  { column: 'actor_name', nullable: true },
  { column: 'actor_email', nullable: true },
  { column: 'ip', nullable: true },
  { column: 'request_id', nullable: true },
  { column: 'resource_type', nullable: true },
  { column: 'resource_id', nullable: true },
];
