import { DAY, EARLIEST, HOUR, LATEST } from '../../event/time.js';
import type { AuditRepository, Condition, Group, GroupKey } from '../../repository/audit.repository.js';
import { seqRange, timeRange } from '../read/conditions.js';
import type { Span } from '../spans.js';
import { keysOf, type Table, Tally } from './tally.js';

/** The most groups that one query may give. */
export const MAX_GROUPS = 50_000;
/** A tally larger than this takes more memory than a scan is worth, and is far too large to store. */
export const MAX_VALUES = 300_000;

/** Times from the first, and before the second, in milliseconds. */
export type Period = [from: number, to: number];

export const periodOf = (day: string): Period => [Date.parse(day), Date.parse(day) + DAY];
export const isDay = (text: string): boolean =>
  /^\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(Date.parse(text));

/** Has the store count one tenant's events into tallies. Each method gives undefined if the groups are too many. */
export class EventCounter {
  private readonly keys: GroupKey[];

  constructor(
    private readonly repository: AuditRepository,
    private readonly tenant: string,
    private readonly tables: Table[],
    private readonly signal?: AbortSignal,
  ) {
    this.keys = keysOf(tables);
  }

  /** The events at `from <= seq < to`, by UTC day. Also undefined if a stored time is not a time. */
  async byDay(from: number, to: number): Promise<Map<string, Tally> | undefined> {
    const days = new Map<string, Tally>();
    if (from >= to) return days;
    const keys: GroupKey[] = this.keys.includes('hour') ? this.keys : [...this.keys, 'day'];
    const timeAt = keys.findIndex((key) => key === 'hour' || key === 'day');
    const groups = await this.groups(keys, seqRange(from, to));
    for (const group of groups ?? []) {
      const day = String(group.values[timeAt]).slice(0, 10);
      const tally = days.get(day) ?? new Tally(this.tables);
      days.set(day, tally);
      tally.take(keys, group);
    }
    return groups && [...days.keys()].every(isDay) ? days : undefined;
  }

  /** The events of a period at `from <= seq < below`. */
  async during(period: Period, below: number, from = 0): Promise<Tally | undefined> {
    const tally = new Tally(this.tables);
    const groups = await this.groups(this.keys, within(period, below, from));
    for (const group of groups ?? []) tally.take(this.keys, group);
    return groups && tally;
  }

  /**
   * A day with about so many events, in as many queries as it takes: a busy one goes by the hour, and one with too
   * many groups by halves. So every tally that is small enough to store can be counted again.
   */
  async day(day: string, below: number, events: number): Promise<Tally | undefined> {
    const [start, end] = periodOf(day);
    const step = events > MAX_GROUPS ? HOUR : DAY;
    const tally = new Tally(this.tables);
    for (let time = start; time < end; time += step) {
      const pending: Span[] = [[0, below]];
      for (const [from, to] of pending) {
        const part = await this.during([time, time + step], to, from);
        if (part ? tally.size > MAX_VALUES : to - from <= 1) return undefined;
        const middle = Math.floor((from + to) / 2);
        if (part) tally.add(part);
        else pending.push([from, middle], [middle, to]);
      }
    }
    return tally;
  }

  /** Only how many, which an index alone answers. */
  async count(period: Period, below: number): Promise<number> {
    return period[0] < period[1] && period[0] <= LATEST
      ? this.repository.countEvents(this.tenant, within(period, below), this.signal)
      : 0;
  }

  private async groups(keys: GroupKey[], where: Condition[]): Promise<Group[] | undefined> {
    const grouping = { keys, limit: MAX_GROUPS + 1 };
    const [groups = []] = await this.repository.groupEvents(this.tenant, where, [grouping], this.signal);
    return groups.length > MAX_GROUPS ? undefined : groups;
  }
}

function within([since, until]: Period, below: number, from = 0): Condition[] {
  const [lower, upper] = seqRange(from, below) as [Condition, Condition];
  // With one bound on the position, every store reads by time.
  return [...timeRange('event_time', Math.max(since, EARLIEST), until), upper, ...(from > 0 ? [lower] : [])];
}
