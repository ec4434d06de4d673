export const RESULTS = ['success', 'failure', 'unauthorized', 'forbidden', 'error', 'attempted'] as const;
export const FAILING_RESULTS = ['failure', 'unauthorized', 'forbidden', 'error'] as const;
export const SEVERITIES = ['info', 'warning', 'critical'] as const;
export const ACTOR_TYPES = ['user', 'service', 'system', 'anonymous'] as const;

export const DEFAULT_TENANT = 'default';
export const MAX_EVENT_BYTES = 1024 * 1024;
export const MAX_DEPTH = 64;
export const MAX_NAME_LENGTH = 200;
export const MAX_RELATED = 1000;

export type Result = (typeof RESULTS)[number];
export type Severity = (typeof SEVERITIES)[number];
export type ActorType = (typeof ACTOR_TYPES)[number];

export type Json = null | boolean | number | string | Json[] | JsonObject;
export interface JsonObject {
  [key: string]: Json;
}

/** Whoever really acted in an actor's name. */
export interface Impersonator {
  id?: string;
  name?: string;
  email?: string;
}

export interface Actor {
  type?: ActorType;
  id?: string;
  name?: string;
  email?: string;
  client_id?: string;
  /** SHA-256 hex of the API key. The key itself is never recorded. */
  api_key_hash?: string;
  impersonator?: Impersonator;
}

export interface Source {
  ip?: string;
  user_agent?: string;
  request_id?: string;
  /** The distributed trace that the event belongs to. */
  trace_id?: string;
}

/** Something else that an event is about, such as an order's customer. */
export interface RelatedResource {
  type: string;
  id: string;
  name?: string;
}

export interface Resource {
  type?: string;
  id?: string;
  name?: string;
  /** The route template, without the mount prefix. */
  route?: string;
  method?: string;
  /** Up to 1,000. The filter `about` finds the event by each. */
  related?: RelatedResource[];
}

export interface Changes {
  fields: string[];
  before: JsonObject | null;
  after: JsonObject | null;
}

export type ErasablePart = 'actor' | 'content';

/** An event as the log holds it. */
export interface AuditEvent {
  id: string;
  tenant: string;
  /** Position in the tenant's log, from 0, with no gaps. */
  seq: number;
  event_type: string;
  category: string;
  severity: Severity;
  result: Result;
  status: number | null;
  /** When it happened. */
  event_time: string;
  /** When the log took it. Never goes backwards within a tenant. */
  created_at: string;
  actor: Actor;
  source: Source;
  resource: Resource;
  details: JsonObject;
  changes: Changes | null;
  /** The principal or API key that posted it, `import` for an import, null in process. */
  recorded_by: string | null;
  erased: ErasablePart[];
  integrity: {
    v: 1;
    hash: string;
    actor_hash: string;
    content_hash: string;
    actor_salt: string | null;
    content_salt: string | null;
  };
}

/** Ids may be given as numbers or ObjectIds; they are stored as strings. */
export type IdInput = string | number | bigint | { toHexString(): string };
type Loose<T> = { [K in keyof T]?: (K extends 'id' | 'client_id' | 'request_id' ? IdInput : T[K]) | null };

export interface RelatedInput {
  type: string;
  id: IdInput;
  name?: string | null;
}

/** What a writer gives. Only `event_type` is required. */
export interface AuditEventInput {
  event_type: string;
  /** Any UUID. Give one to make retries safe: the same event is then stored once. */
  id?: string;
  category?: string;
  severity?: Severity;
  /** Defaults from `status`, else `success`. */
  result?: Result;
  status?: number | null;
  event_time?: string | number | Date;
  actor?: (Loose<Omit<Actor, 'impersonator'>> & { impersonator?: Loose<Impersonator> | null }) | null;
  source?: Loose<Source> | null;
  resource?: (Loose<Omit<Resource, 'related'>> & { related?: readonly RelatedInput[] | null }) | null;
  details?: object | null;
  changes?: { fields?: string[]; before?: object | null; after?: object | null } | null;
}

export function resultOfStatus(status: number): Result {
  if (status < 400) return 'success';
  if (status === 401) return 'unauthorized';
  if (status === 403) return 'forbidden';
  return status < 500 ? 'failure' : 'error';
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The object that JSON text holds. Undefined if it is anything else, as after tampering. */
export function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** A stored resource's `related`. What tampering has turned into something else reads as absent. */
export function relatedOf({ related }: Resource): RelatedResource[] {
  return Array.isArray(related) ? related.filter((each) => isObject(each)) : [];
}

/** The status of a request whose client left before it was answered. Its handler may still have succeeded. */
export const CLIENT_CLOSED = 499;

/** Whether capture never saw the call end. The status counts too, since a route's details may come from its caller. */
export function hasUnknownOutcome({ result, status, details, erased }: AuditEvent): boolean {
  if (status === CLIENT_CLOSED) return details.outcome_unknown === true || erased.includes('content');
  return result === 'attempted' && details.outcome_unknown === true;
}
