import { canonicalJson } from './canonical-json.js';
import { type Catalogue, isOwnType } from './catalogue.js';
import { AuditInputError, quoted } from './errors.js';
import {
  type AuditEvent,
  isObject,
  type JsonObject,
  MAX_DEPTH,
  MAX_EVENT_BYTES,
  MAX_NAME_LENGTH,
  resultOfStatus,
  RESULTS,
  SEVERITIES,
  type Source,
} from './event.js';
import { newEventId, parseEventId, parseTenant } from './identifiers.js';
import { JsonCopier } from './json-copy.js';
import {
  invalid,
  oneOf,
  readActor,
  readChanges,
  readResource,
  readSource,
  requireKeys,
  withoutNul,
} from './parts.js';
import type { Redactor } from './redaction.js';
import { removeEchoes } from './redaction/echoes.js';
import { NO_REDACTION, type RedactionRules } from './redaction/rules.js';
import { parseWhen } from './time.js';

export const WRITABLE_FIELDS = [
  'event_type',
  'id',
  'category',
  'severity',
  'result',
  'status',
  'event_time',
  'actor',
  'source',
  'resource',
  'details',
  'changes',
];

/** A valid, redacted event that has no position yet. */
export interface Draft extends Omit<
  AuditEvent,
  'seq' | 'event_time' | 'created_at' | 'erased' | 'integrity'
> {
  event_time: number;
  /** Canonical JSON of `{ actor, source }` and of `{ resource, details, changes }`. */
  actor_part: string;
  content_part: string;
  /** The size of the two parts. */
  bytes: number;
  /**
   * What the writer chose itself, which is all that counts when an id is replayed.
   * `both` means that neither actor nor source took anything from the current request.
   */
  given: Record<'id' | 'category' | 'severity' | 'event_time' | 'actor' | 'both', boolean> & {
    source: Source;
  };
  /** Its writer has a schema for its type, and has applied it. A service then does not do so again. */
  isChecked?: true;
  /** For an event that may be stored already: see `draftAsReleased`. */
  asReleased?: () => Draft | undefined;
  /** The same for version 0.2.0. */
  asSecondRelease?: () => Draft | undefined;
}

export interface DraftContext {
  tenant: string;
  catalogue: Catalogue;
  redactor: Redactor;
  recordedBy?: string | null;
  /** The current request's actor and source, for what the writer leaves out. */
  actor?: object;
  source?: object;
  /** Allows the types that start `audit_`. */
  reserved?: boolean;
  /** Members of `details` that are stored as given, whatever the redactor would make of them. */
  verbatim?: readonly string[];
}

function readName(value: unknown, name: string): string {
  if (typeof value !== 'string' || value.trim() === '' || value.length > MAX_NAME_LENGTH) {
    invalid(`${name} must be a string of 1 to ${MAX_NAME_LENGTH} characters`);
  }
  return value;
}

function readEventType(value: unknown, context: Omit<DraftContext, 'tenant'>): string {
  const type = withoutNul(readName(value, 'event_type').toWellFormed());
  if (isOwnType(type) && !context.reserved) {
    invalid(`event_type ${quoted(type)} is reserved: types starting audit_ are written by the log itself`);
  }
  if (context.catalogue.closed && !context.catalogue.find(type)) {
    invalid(
      `event_type ${quoted(type)} is not in the catalogue. Add it to eventTypes, or turn strictEventTypes off`,
    );
  }
  return type;
}

function readStatus(value: unknown): number | null {
  if (value === undefined || value === null) return null;
  if (typeof value === 'number' && Number.isInteger(value) && value >= 100 && value <= 599) return value;
  return invalid('status must be an HTTP status, a whole number from 100 to 599');
}

function checkLimits(draft: Draft, copier: JsonCopier): void {
  if (draft.bytes > MAX_EVENT_BYTES || copier.exceeded === 'size') {
    throw new AuditInputError(
      'The event is over 1 MiB. Record a reference to large data',
      'event_too_large',
      413,
    );
  }
  if (copier.exceeded === 'depth') {
    throw new AuditInputError(
      `The event nests deeper than ${MAX_DEPTH} levels. Flatten it`,
      'event_too_deep',
    );
  }
}

const isGiven = (value: unknown): boolean => value !== undefined && value !== null;

const VERBATIM: RedactionRules = { ...NO_REDACTION, clean: (text) => text.toWellFormed() };

function restoreVerbatim(details: JsonObject, given: unknown, names: readonly string[]): void {
  if (!isObject(given)) return;
  for (const name of names) {
    const value = new JsonCopier(VERBATIM).copy(given[name], 1);
    if (value !== undefined) details[name] = value;
  }
}

function draftBy(rules: RedactionRules, value: unknown, context: DraftContext): Draft {
  const input = requireKeys(value, WRITABLE_FIELDS, 'An event');
  const copier = new JsonCopier(rules);
  const event_type = readEventType(input.event_type, context);
  const known = context.catalogue.find(event_type);
  const status = readStatus(input.status);
  const actor = readActor(input.actor, copier, context.actor);
  const ownSource = readSource(input.source, copier);
  const source = context.source ? { ...readSource(context.source, copier), ...ownSource } : ownSource;
  const resource = readResource(input.resource, copier);
  const details = copier.copy(input.details) ?? {};
  if (!isObject(details)) invalid('details must be an object');
  const changes = readChanges(input.changes, copier);
  // No earlier release looked for echoes.
  if (rules === context.redactor) removeEchoes({ resource, details, changes }, copier.secrets);
  if (context.verbatim) restoreVerbatim(details, input.details, context.verbatim);
  const given = {
    id: isGiven(input.id),
    category: isGiven(input.category),
    severity: isGiven(input.severity),
    event_time: isGiven(input.event_time),
    actor: isGiven(input.actor),
    source: ownSource,
    both: !context.actor && !context.source,
  };
  const actor_part = canonicalJson({ actor, source });
  const content_part = canonicalJson({ changes, details, resource });
  const draft: Draft = {
    id: given.id ? parseEventId(input.id) : newEventId(),
    tenant: parseTenant(context.tenant),
    event_type,
    category: given.category
      ? withoutNul(rules.clean(readName(input.category, 'category')))
      : (known?.category ?? 'general'),
    severity: oneOf(input.severity ?? known?.severity ?? 'info', SEVERITIES, 'severity'),
    result: oneOf(input.result ?? resultOfStatus(status ?? 200), RESULTS, 'result'),
    status,
    event_time: given.event_time ? parseWhen(input.event_time, 'event_time').time : Date.now(),
    actor,
    source,
    resource,
    details,
    changes,
    recorded_by: context.recordedBy ? withoutNul(context.recordedBy.toWellFormed()) : null,
    actor_part,
    content_part,
    bytes: Buffer.byteLength(actor_part) + Buffer.byteLength(content_part),
    given,
    isChecked: known?.details && true,
    asReleased: isGiven(input.id) ? () => draftAsReleased(value, context) : undefined,
    asSecondRelease: isGiven(input.id) ? () => draftAsSecondRelease(value, context) : undefined,
  };
  checkLimits(draft, copier);
  return draft;
}

/** Validates, normalises and redacts what a writer gave. The input is never changed. */
export function draftEvent(value: unknown, context: DraftContext): Draft {
  return draftBy(context.redactor, value, context);
}

function draftAsEarlier(rules: RedactionRules, value: unknown, context: DraftContext): Draft | undefined {
  try {
    return { ...draftBy(rules, value, context), asReleased: undefined, asSecondRelease: undefined };
  } catch (error) {
    if (error instanceof AuditInputError) return undefined;
    throw error;
  }
}

/** Checks every event before any is stored. An error names the index of the first bad one. */
export function draftEvents(inputs: unknown[], context: DraftContext, draft = draftEvent): Draft[] {
  return inputs.map((input, at) => {
    try {
      return draft(input, context);
    } catch (error) {
      if (!(error instanceof AuditInputError)) throw error;
      throw new AuditInputError(`Item ${at}: ${error.message}`, error.code, error.statusCode);
    }
  });
}

/**
 * The event as version 0.1.0 redacted it, or undefined if that version refused it. This is for recognising
 * what it stored. The result may hold secrets, and is never stored.
 */
export function draftAsReleased(value: unknown, context: DraftContext): Draft | undefined {
  const { released } = context.redactor;
  const draft = draftAsEarlier(released, value, context);
  return draft && { ...draft, event_type: released.clean(draft.event_type) };
}

/** The same for version 0.2.0. */
export function draftAsSecondRelease(value: unknown, context: DraftContext): Draft | undefined {
  return draftAsEarlier(context.redactor.secondRelease, value, context);
}
