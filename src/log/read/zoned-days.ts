import type { ZoneDays } from '../../event/time-zone.js';
import { HOUR } from '../../event/time.js';
import type { Condition, Group } from '../../repository/audit.repository.js';
import { timeRange } from './conditions.js';

const HOURS_PER_QUERY = 200;

/** Counts by hour and result, among the events that also meet a condition. */
type CountHours = (within: Condition) => Promise<Group[]>;

const hourOf = ({ values }: Group): number => Date.parse(String(values[0]));

/**
 * Turns counts by UTC hour and result into counts by a zone's day and result, so no store needs to know zones.
 * Where a day begins inside an hour, as in India, both sides of that hour are counted again.
 */
export async function intoDays(hours: Group[], days: ZoneDays, count: CountHours): Promise<Group[]> {
  const nextDayAfter = (hour: number): number => days.startOf(days.dayAt(hour) + 1);
  const isSplit = (hour: number): boolean => nextDayAfter(hour) < hour + HOUR;
  const dated = (group: Group, time: number): Group => ({
    ...group,
    values: [new Date(days.startOf(days.dayAt(time))).toISOString(), ...group.values.slice(1)],
  });
  const groups: Group[] = [];
  const split = new Set<number>();
  for (const group of hours) {
    const hour = hourOf(group);
    // A time that was tampered with is in no day, but still counts in the totals.
    if (Number.isNaN(hour)) groups.push(group);
    else if (isSplit(hour)) split.add(hour);
    else groups.push(dated(group, hour));
  }
  const pending = [...split].sort((a, b) => a - b);
  while (pending.length > 0) {
    const some = pending.splice(0, HOURS_PER_QUERY);
    const before = some.map((hour) => timeRange('event_time', hour, nextDayAfter(hour)));
    const after = some.map((hour) => timeRange('event_time', nextDayAfter(hour), hour + HOUR));
    for (const group of await count({ either: before })) groups.push(dated(group, hourOf(group)));
    for (const group of await count({ either: after })) groups.push(dated(group, hourOf(group) + HOUR - 1));
  }
  return groups;
}
