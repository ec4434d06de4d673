import { AuditInputError } from '../../event/errors.js';
import type { AuditEvent, IdInput, JsonObject } from '../../event/event.js';
import { Parameters } from '../../event/query/filter.js';
import { JsonCopier } from '../../event/json-copy.js';
import type { Position } from '../../event/query/paging.js';
import { NO_REDACTION, REDACTED } from '../../event/redaction/rules.js';
import { parseWhen } from '../../event/time.js';
import { toEvent } from './event-rows.js';
import { impliedBy } from './implied-steps.js';
import { positionOf } from './row-finder.js';
import { StateReplay, type Step, stepOf } from './state-replay.js';
import { isAfter, mayBePurged, mayHideStep, type ReadableLog, type Stretch } from './unseen-steps.js';

export interface StateOptions {
  /** A time, by when the writes were made. Default: now. */
  at?: string | number | Date;
  /** Or just after the event at this position, which tells apart the writes of one millisecond. No later position counts. */
  at_seq?: number;
  /** Or just before the event at this position. */
  before_seq?: number;
}

export interface ResourceState {
  /** An event such as `user_deleted` deletes a `user` even if it has no `changes`. */
  exists: boolean;
  /** Its fields, named as its events name them. Null if it does not exist. */
  state: JsonObject | null;
  /**
   * False when:
   * - The resource's creation or a later step is missing, purged or cut down, or a step's old values are not the
   *   state before it.
   * - An event such as `user_updated` has no `changes` or an unknown outcome, and no row capture covers it.
   * - `at_seq` or `before_seq` left out a backdated step.
   * - A step may lie in a bulk or erased event, or in a time when triggers were off.
   * - A step has `details.approximate`, `details.changes_unknown` or `details.moved`.
   * - In a tenant's log: `default` has a database role's write to the row, or a `TRUNCATE` of its table.
   */
  complete: boolean;
  /** The position of the last event that was applied, if any was. */
  seq: number | null;
}

export const STATE_NAMES = ['at', 'at_seq', 'before_seq'];

/** How many later events are checked for a change that went unrecorded. */
const LATER_EVENTS = 200;

const placeOf = ({ event_time, seq }: AuditEvent): Position => ({ event_time: Date.parse(event_time), seq });

async function readPoint({ reader }: ReadableLog, tenant: string, given: object): Promise<Position> {
  const parameters = new Parameters(given, STATE_NAMES);
  const [name = 'at', other] = STATE_NAMES.filter((each) => parameters.text(each) !== undefined);
  if (other) throw new AuditInputError(`Give either ${name} or ${other}`, 'invalid_filter');
  const [at, seq] = [parameters.text('at'), name === 'at' ? undefined : parameters.integer(name, 0)];
  if (seq === undefined)
    return { event_time: at === undefined ? Date.now() : parseWhen(at, 'at').time, seq: Infinity };
  const row = await reader.rowAt(tenant, seq);
  if (!row) throw new AuditInputError(`${name}: the log has no event at position ${seq}`, 'invalid_filter');
  return { ...positionOf(row), seq: name === 'before_seq' ? seq - 1 : seq };
}

/** An id as a writer's would be stored, but not redacted. */
export function nameOf(value: unknown, name: string): string {
  const plain = new JsonCopier(NO_REDACTION).copy(value);
  if (typeof plain === 'number' || (typeof plain === 'string' && plain)) return String(plain).toWellFormed();
  throw new AuditInputError(`state needs the resource's ${name}, as text or a number`);
}

/** Looks among the steps after a point for the first whose old values are not those of the state there. */
class LaterSteps {
  first: Step | undefined;
  contradiction: Step | undefined;
  isDone = false;
  /** Fields whose value at the point no later step can call into question. */
  private readonly settled: Set<string>;

  constructor(
    private readonly replay: StateReplay,
    point: Position,
  ) {
    const { last } = replay;
    const isAtPoint = last && placeOf(last.event).event_time === point.event_time;
    this.settled = new Set(isAtPoint ? last.fields : []);
    this.isDone = Boolean(isAtPoint && last.kind !== 'update');
  }

  check(step: Step): void {
    const { replay, settled } = this;
    if (this.isDone || (!this.first && replay.isRetold(step))) return;
    this.first ??= step;
    if (!replay.follows(step, settled)) this.contradiction = step;
    this.isDone = this.contradiction !== undefined || step.kind !== 'update' || !step.isWhole;
    for (const field of step.fields) settled.add(field);
  }
}

async function isComplete(
  log: ReadableLog,
  stretch: Stretch,
  replay: StateReplay,
  later: LaterSteps | undefined,
): Promise<boolean> {
  // Resources whose ids were redacted share one history.
  if (replay.hasGap || stretch.resource.id.includes(REDACTED)) return false;
  // Without a creation on record, the resource may be older than its auditing.
  if (!replay.creation && later?.first?.kind !== 'creation') return false;
  if (await mayBePurged(log, stretch.tenant, stretch.from?.event_time)) return false;
  if (await mayHideStep(log, stretch)) return false;
  if (!later?.contradiction) return true;
  // The unrecorded change may have come before the point, unless a later event accounts for it.
  return mayHideStep(log, { ...stretch, from: stretch.to, to: placeOf(later.contradiction.event) });
}

/** Rebuilds a resource from its events, which it reads a slice at a time. `options` are `StateOptions`. */
export async function stateOf(
  log: ReadableLog,
  tenant: string,
  given: { type: string; id: IdInput },
  options: object,
): Promise<ResourceState> {
  const resource = { type: nameOf(given.type, 'type'), id: nameOf(given.id, 'id') };
  const point = await readPoint(log, tenant, options);
  const replay = new StateReplay();
  let later: LaterSteps | undefined;
  let eventsPastPoint = 0;
  let hasBackdated = false;
  const filter = { resource_type: resource.type, resource_id: resource.id };
  for await (const rows of log.reader.matches({ tenant }, filter, { order: 'asc', timed: true })) {
    for (const row of rows) {
      if (isAfter(positionOf(row), point)) later ??= new LaterSteps(replay, point);
      if (later) eventsPastPoint++;
      const event = toEvent(row);
      const step = stepOf(event);
      if (later) {
        if (step) later.check(step);
      } else if (row.seq > point.seq) {
        // Dated before the point, but recorded after it.
        hasBackdated ||= step !== undefined || impliedBy(event) !== undefined;
      } else if (step) replay.apply(step);
      else replay.note(event);
    }
    if (later?.isDone || eventsPastPoint >= LATER_EVENTS) break;
  }
  const { exists, state, creation, seq } = replay;
  const anyType = replay.hasDescribedSteps || later?.first?.isCaptured === false;
  const stretch = { tenant, resource, from: creation && placeOf(creation), to: point, exists, anyType };
  return {
    exists,
    state,
    complete: !hasBackdated && (await isComplete(log, stretch, replay, later)),
    seq,
  };
}
