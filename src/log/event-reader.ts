import type { AuditEvent } from '../event/event.js';
import type { Filter } from '../event/filter.js';
import { parseEventId } from '../event/identifiers.js';
import { encodeCursor, type Paging } from '../event/paging.js';
import type { AuditRepository } from '../repository/audit.repository.js';
import type { EventRow } from '../repository/rows.js';
import { conditionsFor, type Scope } from './conditions.js';
import { toEvent } from './event-rows.js';
import { edgeRow, rowAt } from './head.js';
import { positionOf, RowFinder } from './row-finder.js';

export interface AuditPage {
  data: AuditEvent[];
  pagination: {
    limit: number;
    /** How many events this page holds. */
    count: number;
    has_more: boolean;
    next_cursor: string | null;
    /** With `total: true`. */
    total?: number;
    total_pages?: number;
  };
}

/** Reads events within a scope. */
export class EventReader {
  readonly rows: RowFinder;

  constructor(private readonly repository: AuditRepository) {
    this.rows = new RowFinder(repository);
  }

  async query(scope: Scope, filter: Filter, paging: Paging): Promise<AuditPage> {
    const { limit, offset, order, after } = paging;
    const query = { tenant: scope.tenant, where: conditionsFor(scope, filter), order, after };
    const rows = await this.rows.page(query, limit + 1, offset);
    const last = rows.length > limit ? rows[limit - 1] : undefined;
    const data = rows.slice(0, limit).map((row) => toEvent(row));
    const next_cursor = last ? encodeCursor(order, positionOf(last)) : null;
    const pagination = { limit, count: data.length, has_more: last !== undefined, next_cursor };
    if (!paging.total) return { data, pagination };
    const total = await this.count(scope, filter);
    return { data, pagination: { ...pagination, total, total_pages: Math.ceil(total / limit) } };
  }

  async count(scope: Scope, filter: Filter): Promise<number> {
    const where = conditionsFor(scope, filter);
    if (where.length > 0) return this.repository.countEvents(scope.tenant, where);
    // Positions have no gaps, so the two ends tell.
    const first = await edgeRow(this.repository, scope.tenant, 'first');
    const last = await edgeRow(this.repository, scope.tenant, 'last');
    return first && last ? last.seq - first.seq + 1 : 0;
  }

  rowAt(tenant: string, seq: number): Promise<EventRow | undefined> {
    return rowAt(this.repository, tenant, seq);
  }

  async findRow(scope: Scope, id: string): Promise<EventRow | undefined> {
    const where = [{ column: 'id' as const, in: [parseEventId(id)] }, ...conditionsFor(scope, {})];
    return (await this.repository.findEvents(scope.tenant, { where, limit: 1, quick: true }))[0];
  }

  async get(scope: Scope, id: string): Promise<AuditEvent | null> {
    const row = await this.findRow(scope, id);
    return row ? toEvent(row) : null;
  }
}
