import { clearTimeout, setTimeout } from 'node:timers';
import { setTimeout as sleep } from 'node:timers/promises';
import { AuditTamperError } from '../../event/errors.js';
import type { Order, Position } from '../../event/query/paging.js';
import { isoTime } from '../../event/time.js';
import type { AuditRepository, Condition, FoundRow } from '../../repository/audit.repository.js';
import { matches, ORDERS } from '../../repository/row-matching.js';
import type { EventRow } from '../../repository/rows.js';
import { TenantSlots } from '../../repository/tenant-slots.js';
import { following } from './conditions.js';
import { inBatches, isWhole, sizeOf, toWhole } from './large-rows.js';
import { branches, tightened } from './query-plan.js';

/** Rows read at a time: few enough to parse without a noticeable stall, and fewer when they are large. */
const SLICE = { min: 50, max: 1000 };

/** The most bytes of events that one query brings. Streams and webhooks get less, as there may be many at once. */
export const READ_BYTES = { usual: 4 * 1024 * 1024, following: 1024 * 1024 };

/** How many readers may be at work on a batch of large rows at once, and how many more of tenants that have none. */
const BATCHES = { shared: 12, spare: 4 };
/** A reader that keeps its batch longer is waiting for its client, and must not hold up the others. */
const MAX_HOLD = 1000;

const MAX_REST = 250;

export const positionOf = (row: Pick<EventRow, 'event_time' | 'seq'>): Position => ({
  event_time: Date.parse(row.event_time) || 0,
  seq: row.seq,
});

function compareRows(a: EventRow, b: EventRow): number {
  if (a.event_time === b.event_time) return a.seq - b.seq;
  return a.event_time < b.event_time ? -1 : 1;
}

export interface RowQuery {
  tenant: string;
  where: Condition[];
  order: Order;
  after?: Position;
  /** One of `READ_BYTES`. */
  bytes?: number;
  signal?: AbortSignal;
}

function merge(order: Order, rows: FoundRow[], more: FoundRow[]): FoundRow[] {
  const all = [...new Map([...rows, ...more].map((row) => [row.seq, row])).values()].sort(compareRows);
  return order === 'desc' ? all.reverse() : all;
}

/**
 * Finds rows in order, within a budget in bytes. Small rows come with the query that finds them, and large ones
 * are fetched afterwards, a batch at a time. Each array that it yields is the caller's, to keep or to empty.
 */
export class RowFinder {
  private readonly batches = new TenantSlots(BATCHES);

  constructor(
    private readonly repository: AuditRepository,
    private readonly areWritersWaiting = (): boolean => false,
  ) {}

  /** A few rows, all at once. */
  async page(query: RowQuery, limit: number): Promise<EventRow[]> {
    const rows: EventRow[] = [];
    for await (const batch of this.whole(query.tenant, await this.find(query, limit))) rows.push(...batch);
    return rows;
  }

  /** The rows of a page, the large ones without their parts. Only `whole` makes them fit to be read. */
  async find(query: RowQuery, limit: number, offset = 0): Promise<FoundRow[]> {
    const { tenant, where, order, after, signal, bytes = READ_BYTES.usual } = query;
    const rest = after ? following(order, after) : [];
    const parts = offset === 0 && order !== 'log' ? await branches(this.repository, tenant, where) : [where];
    const selection = { order, limit, offset, mostBytes: Math.floor(bytes / limit), signal };
    let rows: FoundRow[] = [];
    await Promise.all(
      parts.map(async (part) => {
        const narrow = tightened([...part, ...rest]);
        if (!narrow) return;
        const found = await this.repository.findEvents(tenant, { where: narrow, ...selection });
        // Each branch is merged as it arrives, so that no more than one page of rows is kept.
        rows = parts.length === 1 ? found : merge(order, rows, found).slice(0, limit);
      }),
    );
    return rows;
  }

  /** Takes the rows out of `found`, and gives them with their parts. One that was purged meanwhile is left out. */
  async *whole(tenant: string, found: FoundRow[]): AsyncGenerator<EventRow[]> {
    for (const batch of inBatches(found)) {
      if (batch.every(isWhole)) {
        yield batch;
        continue;
      }
      const release = await this.batches.take(tenant);
      let limit: NodeJS.Timeout | undefined;
      try {
        const rows = await toWhole(this.repository, tenant, batch);
        limit = setTimeout(release, MAX_HOLD);
        if (rows.length > 0) yield rows;
      } finally {
        clearTimeout(limit);
        release();
      }
    }
  }

  /** Like `slices`, for matches that were already found without their parts. */
  inOrder({ tenant, order, after }: RowQuery, found: FoundRow[]): AsyncGenerator<EventRow[]> {
    const rest = after ? following(order, after) : [];
    return this.whole(tenant, found.filter((row) => matches(row, rest)).sort(ORDERS[order]));
  }

  /** Every match, in constant memory and without holding a connection or a snapshot between slices. */
  async *slices(query: RowQuery): AsyncGenerator<EventRow[]> {
    const { tenant, order, bytes = READ_BYTES.usual } = query;
    let { after } = query;
    let limit = SLICE.min;
    for (;;) {
      let started = performance.now();
      const found = await this.find({ ...query, after }, limit);
      const last = found.at(-1);
      if (!last) return;
      const isLast = found.length < limit;
      const average = found.reduce((sum, row) => sum + sizeOf(row), 1) / found.length;
      for await (const rows of this.whole(tenant, found)) {
        yield rows;
        // A long read leaves half of the time to this process's writers.
        if ((!isLast || found.length > 0) && this.areWritersWaiting())
          await sleep(Math.min(performance.now() - started, MAX_REST));
        started = performance.now();
      }
      if (isLast) return;
      after = positionOf(last);
      if (order !== 'log' && isoTime(after.event_time) !== last.event_time) {
        throw new AuditTamperError(
          `The time of the event at position ${last.seq} is not a time. Run auditcli verify`,
        );
      }
      // Rows of up to twice the average size then come with the query.
      limit = Math.max(SLICE.min, Math.min(SLICE.max, limit * 4, Math.floor(bytes / (2 * average))));
    }
  }
}
