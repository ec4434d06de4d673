import type { Model } from 'mongoose';
import type { Group, GroupKey } from '../audit.repository.js';
import type { EventDocument } from './schemas.js';

/**
 * Groups by one plain field at a time, the only form that the tests' stand-in server can confirm.
 * The keys after the first have few values, so this takes few queries.
 */
export async function groupEvents(
  events: Model<EventDocument>,
  filter: object,
  keys: GroupKey[],
  limit: number,
  maxTimeMS: number,
): Promise<Group[]> {
  const [key, others] = [String(keys.at(-1)), keys.slice(0, -1)];
  const found = await events.aggregate<{ _id: string | null; count: number }>(
    [
      { $match: filter },
      { $group: { _id: `$${key}`, count: { $sum: 1 } } },
      { $sort: { count: -1, _id: 1 } },
      ...(others.length === 0 ? [{ $limit: limit }] : []),
    ],
    { allowDiskUse: true, maxTimeMS },
  );
  if (others.length === 0) return found.map(({ _id, count }) => ({ values: [_id ?? null], count }));
  const groups: Group[] = [];
  for (const { _id: value = null } of found) {
    const inner = await groupEvents(events, { ...filter, [key]: value }, others, limit, maxTimeMS);
    for (const { values, count } of inner) groups.push({ values: [...values, value], count });
  }
  return groups
    .sort((a, b) => b.count - a.count || (String(a.values[0]) < String(b.values[0]) ? -1 : 1))
    .slice(0, limit);
}
