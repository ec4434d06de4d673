import { type Actor, FAILING_RESULTS } from '../event/event.js';
import { type Filter, FILTER_NAMES, type Parameters } from '../event/filter.js';
import type { Group, GroupKey } from '../repository/audit.repository.js';
import type { Scope } from './conditions.js';
import type { EventReader } from './event-reader.js';

export type Interval = 'hour' | 'day';
type Counts = Record<string, number>;

export interface AuditSummary {
  total: number;
  by_result: Counts;
  by_event_type: Counts;
  by_category: Counts;
  by_severity: Counts;
  top_actors: (Actor & { count: number })[];
  top_ips: { ip: string; count: number }[];
  /** The UTC hours or days that have events. An `attempted` event counts as neither a success nor a failure. */
  histogram: { time: string; count: number; success: number; failure: number }[];
}

const FACETS = ['event_type', 'category', 'severity', 'result', 'resource_type'] as const;
export type AuditFacets = Record<(typeof FACETS)[number], { value: string; count: number }[]>;

export const SUMMARY_NAMES = [...FILTER_NAMES, 'interval'];
export const readInterval = (parameters: Parameters): Interval =>
  parameters.choice('interval', ['hour', 'day']) ?? 'day';

const TOP = 10;
const MOST_GROUPS = 50_000;
const MOST_FACET_VALUES = 1000;

/** Adds groups up by one of their keys, the commonest value first. */
function tally(groups: Group[], at: number): [string, number][] {
  const totals = new Map<string, number>();
  for (const { values, count } of groups) {
    const value = values[at];
    if (typeof value === 'string') totals.set(value, (totals.get(value) ?? 0) + count);
  }
  return [...totals].sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1));
}

function histogramOf(groups: Group[]): AuditSummary['histogram'] {
  const buckets = new Map<string, AuditSummary['histogram'][number]>();
  for (const { values, count } of groups) {
    const [time, result] = values.map(String) as [string, string];
    const bucket = buckets.get(time) ?? { time, count: 0, success: 0, failure: 0 };
    buckets.set(time, bucket);
    bucket.count += count;
    if (result === 'success') bucket.success += count;
    if ((FAILING_RESULTS as readonly string[]).includes(result)) bucket.failure += count;
  }
  return [...buckets.values()].sort((a, b) => (a.time < b.time ? -1 : 1));
}

async function topActors(
  reader: EventReader,
  scope: Scope,
  byId: Group[],
  others: Group[],
): Promise<AuditSummary['top_actors']> {
  const withId = byId.map(async ({ values: [id], count }) => {
    // Their latest event has the name and e-mail that they go by now.
    const { type, id: whole = String(id), name, email } = await reader.latestActor(scope, String(id));
    return { type, id: whole, name, email, count };
  });
  const withoutId = others
    .filter(({ values }) => values[0] !== null)
    .map(({ values, count }) => {
      const [type, email, name] = values.map((value) => value ?? undefined);
      return { type: type as Actor['type'], name, email, count };
    });
  return [...(await Promise.all(withId)), ...withoutId].sort((a, b) => b.count - a.count).slice(0, TOP);
}

export async function summarise(
  reader: EventReader,
  scope: Scope,
  filter: Filter,
  interval: Interval,
): Promise<AuditSummary> {
  const [kinds = [], times = [], byId = [], others = [], ips = []] = await reader.group(scope, filter, [
    { keys: ['event_type', 'category', 'severity'], limit: MOST_GROUPS },
    { keys: [interval, 'result'], limit: MOST_GROUPS * 4 },
    { keys: ['actor_id'], having: 'actor_id', limit: TOP },
    { keys: ['actor_type', 'actor_email', 'actor_name'], lacking: 'actor_id', limit: TOP + 1 },
    { keys: ['ip'], having: 'ip', limit: TOP },
  ]);
  return {
    total: times.reduce((sum, { count }) => sum + count, 0),
    by_result: Object.fromEntries(tally(times, 1)),
    by_event_type: Object.fromEntries(tally(kinds, 0)),
    by_category: Object.fromEntries(tally(kinds, 1)),
    by_severity: Object.fromEntries(tally(kinds, 2)),
    top_actors: await topActors(reader, scope, byId, others),
    top_ips: tally(ips, 0).map(([ip, count]) => ({ ip, count })),
    histogram: histogramOf(times),
  };
}

export async function findFacets(reader: EventReader, scope: Scope, filter: Filter): Promise<AuditFacets> {
  const [groups = []] = await reader.group(scope, filter, [
    { keys: [...FACETS] as GroupKey[], limit: MOST_GROUPS },
  ]);
  const valuesAt = (at: number): AuditFacets['result'] =>
    tally(groups, at)
      .slice(0, MOST_FACET_VALUES)
      .map(([value, count]) => ({ value, count }));
  return Object.fromEntries(FACETS.map((name, at) => [name, valuesAt(at)])) as AuditFacets;
}
