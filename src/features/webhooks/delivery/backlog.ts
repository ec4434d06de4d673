import { LRUCache } from 'lru-cache';
import type { Filter } from '../../../event/query/filter.js';
import { rowTestFor } from '../../../log/read/conditions.js';
import type { EventReader } from '../../../log/read/event-reader.js';
import type { Group } from '../../../repository/audit.repository.js';
import { DeadlineError, withDeadline } from '../../../runtime/deadline.js';
import { rowNameOf } from '../../../settings/setting-kind.js';
import { filterOf, type Webhook } from '../webhook-definition.js';

/** The events that wait for a webhook. Unless it is exact, `lag` also has every position not yet looked at. */
export interface Backlog {
  lag: number;
  lag_exact: boolean;
}

/** The matches at `from <= seq < to`, under one revision of a webhook. */
interface Counted {
  revision: string | undefined;
  from: number;
  to: number;
  count: number;
  at: number;
}

/** The positions that one look covers, by who decides the filter. */
const WINDOWS = { byStore: 100_000, inProcess: 5000 };
const TIME_LIMIT = 2000;
/** An erasure can change what matches, so a count is begun again after this many milliseconds. */
const MAX_AGE = 600_000;

/** A long backlog is one whose cursor stands still, so each look goes on from the one before. */
export class Backlogs {
  private readonly counted = new LRUCache<string, Counted>({ maxSize: 10_000, sizeCalculation: () => 1 });

  constructor(
    private readonly reader: EventReader,
    private readonly windows = WINDOWS,
  ) {}

  async of(webhook: Webhook, cursor: number): Promise<Backlog> {
    const { first, size } = await this.reader.extent(webhook.tenant);
    const [from, filter] = [Math.max(cursor + 1, first), filterOf(webhook)];
    if (from >= size || Object.values(filter).every((value) => value === undefined))
      return { lag: Math.max(0, size - from), lag_exact: true };
    const { count, to } = await this.countOn(webhook, filter, from, size);
    return { lag: count + size - to, lag_exact: to === size };
  }

  private async countOn(webhook: Webhook, filter: Filter, from: number, size: number): Promise<Counted> {
    const { tenant, revision } = webhook;
    const [kept, at] = [this.counted.get(rowNameOf(webhook)), performance.now()];
    const holds =
      kept?.from === from && kept.revision === revision && kept.to <= size && at - kept.at < MAX_AGE;
    const known = holds ? kept : { revision, from, to: from, count: 0, at };
    if (known.to === size) return known;
    const to = Math.min(size, known.to + this.windows[rowTestFor(filter) ? 'inProcess' : 'byStore']);
    const look = (signal: AbortSignal): Promise<Group[]> =>
      this.reader.groupWithin(
        { tenant, signal },
        { ...filter, after_seq: known.to - 1 },
        { column: 'seq', compare: '<', to },
        { keys: ['result'], limit: 100 },
      );
    try {
      const groups = await withDeadline(TIME_LIMIT, look);
      const counted = { ...known, to, count: groups.reduce((sum, { count }) => sum + count, known.count) };
      this.counted.set(rowNameOf(webhook), counted);
      return counted;
    } catch (error) {
      if (error instanceof DeadlineError) return known;
      throw error;
    }
  }
}
