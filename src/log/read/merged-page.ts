import { isTenant } from '../../event/identifiers.js';
import { badFilter, type Filter, Parameters } from '../../event/query/filter.js';
import { encodeCursor, type Paging, readPaging } from '../../event/query/paging.js';
import { compare, ORDERS } from '../../repository/row-matching.js';
import type { EventRow } from '../../repository/rows.js';
import type { EventReader, OpenPage } from './event-reader.js';
import { positionOf } from './row-finder.js';

/** Its cursor is a tenant's, then a dot and the name of that tenant. */
export interface MergedPaging extends Paging {
  afterTenant?: string;
}

type Key = Pick<EventRow, 'tenant' | 'seq' | 'event_time' | 'event_type'>;

export function readMergedPaging(parameters: Parameters, names: string[]): MergedPaging {
  const given = parameters.text('cursor');
  const [, cursor, afterTenant] = /^([^.]+)\.(.+)$/.exec(given ?? '') ?? [];
  if (given !== undefined && !isTenant(afterTenant))
    badFilter('cursor is not from a page of all tenants. Start again without it');
  return { ...readPaging(new Parameters({ ...parameters.toObject(), cursor }, names)), afterTenant };
}

/** The keys of the first matches in all the logs, by time, then position, then tenant. */
async function firstKeys(
  reader: EventReader,
  tenants: string[],
  filter: Filter,
  { order, after, afterTenant = '', offset, limit }: MergedPaging,
): Promise<Key[]> {
  const [needed, direction] = [offset + limit + 1, order === 'desc' ? -1 : 1];
  let keys: Key[] = [];
  for (const tenant of tenants) {
    // A tenant that comes after the cursor's may have an event at the very same time and position.
    const includesTie = compare(tenant, afterTenant) * direction > 0;
    const from = after && { ...after, seq: after.seq - (includesTie ? direction : 0) };
    // Once there are enough, only what is no further away than the last of them can take a place.
    const edge = keys.length === needed ? Date.parse((keys.at(-1) as Key).event_time) : undefined;
    const bound = edge === undefined ? {} : order === 'desc' ? { since: edge } : { until: edge + 1 };
    const paging = { order, after: from, offset: 0, limit: needed, total: false };
    for await (const rows of reader.openPage({ tenant }, { ...filter, ...bound }, paging).batches)
      for (const { seq, event_time, event_type } of rows) keys.push({ tenant, seq, event_time, event_type });
    keys = keys
      .sort((a, b) => ORDERS[order](a, b) || compare(a.tenant, b.tenant) * direction)
      .slice(0, needed);
  }
  return keys;
}

/** One page of several tenants' logs, in time order. It holds their keys, and reads the events as they are taken. */
export function openMergedPage(
  reader: EventReader,
  tenants: string[],
  filter: Filter,
  paging: MergedPaging,
): OpenPage {
  const { offset, limit, order } = paging;
  let [count, next_cursor] = [0, null as string | null];
  async function* batches(): AsyncGenerator<EventRow[]> {
    const keys = (await firstKeys(reader, tenants, filter, paging)).slice(offset);
    const last = keys.splice(limit).length > 0 ? keys.at(-1) : undefined;
    if (last) next_cursor = `${encodeCursor(order, positionOf(last))}.${last.tenant}`;
    for (const { tenant, seq } of keys) {
      // It may have been purged meanwhile.
      const row = await reader.rowAt(tenant, seq);
      if (!row) continue;
      count += 1;
      yield [row];
    }
  }
  const pagination = () => Promise.resolve({ limit, count, has_more: next_cursor !== null, next_cursor });
  return { batches: batches(), pagination };
}
