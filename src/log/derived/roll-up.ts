import { isObject, parseObject } from '../../event/event.js';
import type { Extent } from '../read/lookups.js';
import { RETIRED_ROLL_UPS, ROLLED_UP } from '../read/summary-tables.js';
import { Derivation, type Mismatch } from './derivation.js';
import { ALTERED, type Found, type DerivedHead } from './derived-rows.js';
import { EventCounter, isDay, periodOf } from './event-counter.js';
import { type Table, Tally } from './tally.js';

/** What the head says of one day. The day's row repeats the positions, and is used only if they agree. */
export interface DayEntry {
  /** The day's counted events all lie at `first <= seq < through`. */
  first: number;
  through: number;
  events: number;
  /** The row's length. Null where the day has too many different values to keep, and so no row. */
  length: number | null;
}

export interface RollUpHead extends DerivedHead {
  /** Days before this one are not rolled up. Every later day that has events is in `days`. */
  floor: string;
  days: Record<string, DayEntry>;
}

/** Events taken in by one step, and the fewest that are worth one. */
export const STEP = { max: 10_000, min: 2000 };
const MAX_DAYS = 1100;
/** In characters, for one row and for the rows of one query. */
const MAX_LENGTH = 2_000_000;
const DAYS_A_QUERY = 200;

/** Counts of one tenant's events for each UTC day of `event_time`. `countRolledUp` answers from them. */
export class RollUp extends Derivation<RollUpHead> {
  readonly tables: Table[] = ROLLED_UP[this.name] ?? RETIRED_ROLL_UPS[this.name] ?? [];

  counter(signal?: AbortSignal): EventCounter {
    return new EventCounter(this.parts.repository, this.tenant, this.tables, signal);
  }

  /** Each of these days, with its counts. They are undefined if the row is unusable, or a purge has reached it. */
  async *readDays(
    head: RollUpHead,
    { first }: Extent,
    days: string[],
    signal?: AbortSignal,
  ): AsyncGenerator<[string, Tally | undefined]> {
    for await (const [day, found] of this.readRows(head, days, signal)) {
      const entry = head.days[day];
      const tally = entry ? this.usable(day, found) : new Tally(this.tables);
      const isPurged = entry !== undefined && entry.first < first;
      if (isPurged) this.parts.due.add(this.tenant);
      yield [day, isPurged ? undefined : tally];
    }
  }

  async grow(head: RollUpHead, extent: Extent): Promise<RollUpHead | undefined> {
    const from = head.through;
    if (extent.size - from < STEP.min) return undefined;
    const through = Math.min(from + STEP.max, extent.size);
    const added = await this.counter().byDay(from, through);
    if (!added)
      throw new Error(`an event of tenant ${this.tenant} has a time that is none. Run auditcli verify`);
    const next = { ...head, through, days: { ...head.days } };
    const all = [...new Set([...Object.keys(head.days), ...added.keys()])].sort();
    if (all.length > MAX_DAYS) next.floor = [head.floor, String(all.at(-MAX_DAYS))].sort()[1] as string;
    const changed = [...added.keys()].filter((day) => day >= next.floor);
    const kept = changed.filter((day) => head.days[day]?.length !== null);
    for await (const [day, stored] of this.readDays(head, extent, kept)) {
      const tally = stored ?? (await this.recount(head, day));
      tally?.add(added.get(day));
      await this.store(next, day, Math.max(head.days[day]?.first ?? from, extent.first), tally);
    }
    for (const day of changed) {
      const entry = head.days[day];
      if (entry?.length === null) next.days[day] = { ...entry, through };
    }
    for (const day of all) if (day < next.floor) delete next.days[day];
    if (next.floor !== head.floor) await this.rows.remove('', next.floor);
    return next;
  }

  async mend(head: RollUpHead, extent: Extent): Promise<RollUpHead | undefined> {
    const next = { ...head, days: { ...head.days } };
    const purged = Object.entries(head.days).filter(([, { first }]) => first < extent.first);
    const gone = purged.filter(([, { through }]) => through <= extent.first);
    for (const [day] of gone) await this.store(next, day, extent.first, new Tally(this.tables));
    if (gone.length > 0) return next;
    const day = purged[0]?.[0] ?? (await this.findBroken(head));
    if (day === undefined) return undefined;
    const first = Math.max(head.days[day]?.first ?? 0, extent.first);
    await this.store(next, day, first, await this.recount(head, day));
    return next;
  }

  async *check(head: RollUpHead, extent: Extent, from: number, to: number): AsyncGenerator<Mismatch> {
    const counter = this.counter();
    const days = Object.keys(head.days).sort();
    const entryOf = (day: string): DayEntry => head.days[day] as DayEntry;
    const isDue = (day: string): boolean =>
      entryOf(day).first >= Math.max(from, extent.first) && entryOf(day).first < to;
    for await (const [day, stored] of this.readRows(head, days.filter(isDue))) {
      // A missing or outdated row is not read, and so hides nothing.
      if (stored === undefined) continue;
      const counted = stored === ALTERED ? undefined : await this.recount(head, day);
      if (stored === ALTERED || !counted?.equals(stored)) yield { seq: entryOf(day).first, part: day };
    }
    if (extent.first < from || extent.first >= to) return;
    let after = head.floor === '' ? -Infinity : Date.parse(head.floor);
    for (const [start, end] of [...days.map(periodOf), [Infinity, Infinity] as const]) {
      if ((await counter.count([after, start], head.through)) > 0) yield { seq: extent.first, part: 'head' };
      after = end;
    }
  }

  protected empty(head: DerivedHead): RollUpHead {
    return { ...head, floor: '', days: {} };
  }

  protected isShaped({ floor, days }: RollUpHead): boolean {
    return (
      (floor === '' || isDay(floor)) &&
      isObject(days) &&
      Object.entries(days).every(([day, entry]) => isDay(day) && isObject(entry))
    );
  }

  private recount(head: RollUpHead, day: string): Promise<Tally | undefined> {
    return this.counter().day(day, head.through, head.days[day]?.events ?? 0);
  }

  /** A reader may only have met a row that was newer than its head, so each is looked at again. */
  private async findBroken(head: RollUpHead): Promise<string | undefined> {
    const { broken } = this;
    for (const day of broken) {
      broken.delete(day);
      if (!head.days[day]?.length) continue;
      for await (const [, found] of this.readRows(head, [day])) if (!(found instanceof Tally)) return day;
    }
    return undefined;
  }

  /** Writes a day as of `head.through`, and notes it in `head`. No tally means that it has too many values. */
  private async store(head: RollUpHead, day: string, first: number, tally: Tally | undefined): Promise<void> {
    const { through } = head;
    const text = tally && JSON.stringify({ first, through, tally });
    const isKept = text !== undefined && text.length <= MAX_LENGTH && tally?.events !== 0;
    if (isKept) await this.rows.write(head.generation, new Map([[day, text]]));
    else await this.rows.remove(day, `${day}~`);
    const events = tally?.events ?? head.days[day]?.events ?? 0;
    if (tally?.events === 0) delete head.days[day];
    else head.days[day] = { first, through, events, length: isKept ? text.length : null };
  }

  private async *readRows(
    head: RollUpHead,
    days: string[],
    signal?: AbortSignal,
  ): AsyncGenerator<[string, Found<Tally>]> {
    for (const some of inQueries(head, days)) {
      const known = some.filter((day) => head.days[day]);
      const texts = await this.rows.read(head.generation, known, signal);
      for (const day of some) yield [day, this.parse(texts.get(day), head.days[day])];
    }
  }

  private parse(text: Found<string>, entry: DayEntry | undefined): Found<Tally> {
    if (typeof text !== 'string') return text;
    const row = parseObject(text);
    if (!row) return ALTERED;
    if (row.first !== entry?.first || row.through !== entry?.through) return undefined;
    return Tally.from(this.tables, row.tally) ?? ALTERED;
  }
}

function inQueries(head: RollUpHead, days: string[]): string[][] {
  const queries: string[][] = [];
  let query: string[] = [];
  let length = Infinity;
  for (const day of days) {
    const more = head.days[day]?.length ?? 0;
    if (length + more > MAX_LENGTH || query.length === DAYS_A_QUERY) {
      query = [];
      queries.push(query);
      length = 0;
    }
    query.push(day);
    length += more;
  }
  return queries;
}
