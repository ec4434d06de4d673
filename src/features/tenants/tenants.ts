import { badFilter, type Parameters } from '../../event/query/filter.js';
import { type AuditPage, MAX_LIMIT } from '../../event/query/paging.js';
import { isTenant } from '../../event/identifiers.js';
import { readTips } from '../../log/follow/log-tips.js';
import type { AnchorParts } from '../../log/verify/anchors/anchor-review.js';
import { listLogs } from '../../log/verify/signed-tree.js';
import { type IntegrityStatus, IntegrityStatuses } from '../verification/index.js';
import type { AuditTenantDto } from './tenant.dto.js';

export const TENANT_QUERY_NAMES = ['q', 'limit', 'cursor', 'total'];

/** What a caller may learn of a tenant. */
export type Insight = 'name' | 'size' | 'status';

/** So that a long page leaves connections for writers. */
const STATUSES_AT_ONCE = 4;

/** One page of these names, in order, among those that have `q` in any letter case. */
export function pageOf(
  names: string[],
  query: Parameters,
): { names: string[]; pagination: AuditPage['pagination'] } {
  const q = query.text('q')?.trim().toLowerCase() ?? '';
  const limit = query.integer('limit', 1, MAX_LIMIT) ?? 100;
  const cursor = query.text('cursor');
  const after = Buffer.from(cursor ?? '', 'base64url').toString();
  if (cursor !== undefined && !isTenant(after))
    badFilter('cursor is not valid. Pass pagination.next_cursor from the page before, unchanged');
  const matches = [...new Set(names)].filter((name) => isTenant(name) && name.toLowerCase().includes(q));
  const rest = matches.filter((name) => name > after).sort();
  const last = rest.length > limit ? rest[limit - 1] : undefined;
  const pagination = {
    limit,
    count: Math.min(limit, rest.length),
    has_more: last !== undefined,
    next_cursor: last === undefined ? null : Buffer.from(last).toString('base64url'),
    ...(query.flag('total') && { total: matches.length, total_pages: Math.ceil(matches.length / limit) }),
  };
  return { names: rest.slice(0, limit), pagination };
}

/** A check that has not reached the log's end, or could not use the anchors, has not shown the log to be intact. */
function statusOf(known: IntegrityStatus, size: number): IntegrityStatus['status'] {
  if (known.status !== 'ok') return known.status;
  return size > 0 && known.verified_through === size && known.anchor_status !== 'unreachable'
    ? 'ok'
    : 'unchecked';
}

/** The tenants and their state. Only names are read for all of them, and the rest for one page. */
export class Tenants {
  private readonly statuses: IntegrityStatuses;

  constructor(private readonly parts: AnchorParts) {
    this.statuses = new IntegrityStatuses(parts);
  }

  /** A log that was deleted whole is still listed if an anchor tells of it. */
  async names(): Promise<string[]> {
    return [...(await listLogs(this.parts.repository)), ...this.parts.anchors.tenants];
  }

  /** A value is null where the caller may not know it. */
  async describe(
    names: string[],
    insightInto: (tenant: string) => Promise<Insight>,
  ): Promise<AuditTenantDto[]> {
    const tips = await readTips(this.parts.repository, names);
    const stateOf = async (tenant: string): Promise<AuditTenantDto> => {
      const [insight, size] = [await insightInto(tenant), tips.get(tenant)?.size ?? 0];
      const known = insight === 'status' ? await this.statuses.of(tenant) : undefined;
      return {
        tenant,
        size: insight === 'name' ? null : size,
        status: known ? statusOf(known, size) : null,
        verified_through: known?.verified_through ?? null,
      };
    };
    const states: AuditTenantDto[] = [];
    for (let at = 0; at < names.length; at += STATUSES_AT_ONCE)
      states.push(...(await Promise.all(names.slice(at, at + STATUSES_AT_ONCE).map(stateOf))));
    return states;
  }
}
