import { LRUCache } from 'lru-cache';
import { releasedRefusals } from '../../compat/alerts/released-refusals.js';
import { canonicalJson } from '../../event/canonical-json.js';
import { isObject } from '../../event/event.js';
import { conditionsFor, rowTestFor } from '../../log/read/conditions.js';
import { partsOf, queryColumns } from '../../log/read/event-rows.js';
import type { Column, Condition } from '../../repository/audit.repository.js';
import { matches } from '../../repository/row-matching.js';
import type { EventRow } from '../../repository/rows.js';
import type { GroupBy, RuleTerms } from './rule-definition.js';

export const FOLDED = 'audit_refusals_folded';
export const IS_FOLDED: Condition = { column: 'event_type', in: [FOLDED] };

/** One event, or some of the refusals folded into one, that counts towards a rule. */
export interface Hit {
  group: string;
  seq: number;
  /** Which of a folded event's entries it is; 0 for any other event. */
  entry: number;
  weight: number;
  event_type: string;
  /** When it happened, but no later than `recorded`, when the log took it. */
  time: number;
  recorded: number;
}

/** Refusals of one kind from one address: as each would have been recorded, and as the folded event shows them. */
interface FoldedRefusals {
  unfolded: EventRow;
  folded: EventRow;
  count: number;
}

const NO_HITS: readonly Hit[] = [];

function entriesOf(row: EventRow): FoldedRefusals[] {
  const { details } = partsOf(row);
  const refusals: unknown = details.refusals;
  const listed = Array.isArray(refusals) ? refusals.filter(isObject) : releasedRefusals(details);
  const event_time = typeof details.last === 'string' ? details.last : row.event_time;
  return listed.map(({ count, ip, ...kind }) => {
    const actor = { type: 'anonymous' as const };
    const source = typeof ip === 'string' ? { ip } : {};
    const actor_part = canonicalJson({ actor, source });
    const folded = { ...row, ...queryColumns(actor, source, {}), event_time, actor_part, content_part: '{}' };
    return { folded, unfolded: { ...folded, ...kind }, count: Number(count) };
  });
}

/** A group's name: the column that tells it, its value there, and the type that the value belongs to. */
const groupName = (column: Column, value: string | null, type: string | null = null): string | undefined =>
  value === null ? undefined : `${column}\0${value}\0${type ?? ''}`;

function groupOf(row: EventRow, groupBy: GroupBy | null): string | undefined {
  if (groupBy === null) return '';
  if (groupBy === 'resource') return groupName('resource_id', row.resource_id, row.resource_type);
  if (groupBy !== 'actor') return groupName(groupBy, row[groupBy]);
  return (
    groupName('actor_id', row.actor_id, row.actor_type) ??
    groupName('actor_email', row.actor_email, row.actor_type) ??
    groupName('actor_name', row.actor_name, row.actor_type)
  );
}

/** Sorts groups by the column that tells them, each lot with the conditions that narrow a query to it. */
export function queriesFor(groups: string[]): { where: Condition[]; groups: string[] }[] {
  if (groups.includes('')) return [{ where: [], groups }];
  const named = groups.map((group) => [group, ...group.split('\0')] as [string, Column, string]);
  return [...new Set(named.map(([, column]) => column))].map((column) => {
    const lot = named.filter(([, its]) => its === column);
    return { where: [{ column, in: lot.map(([, , value]) => value) }], groups: lot.map(([group]) => group) };
  });
}

/** Decides, in this process, what each event is worth to one rule. */
export class RuleMatcher {
  /** What a store can decide of the filter. Folded refusals need not meet it. */
  readonly where: Condition[];
  private readonly ofType: Condition[];
  private readonly others: Condition[];
  private readonly notExcluded: Condition[];
  private readonly isFound: ((row: EventRow) => boolean) | undefined;
  /** Most events fail on their type, and a log has few types. */
  private readonly typeVerdicts = new LRUCache<string, boolean>({ maxSize: 1000, sizeCalculation: () => 1 });

  constructor(
    tenant: string,
    private readonly terms: RuleTerms,
  ) {
    const { event_type, ...rest } = terms.filter;
    this.where = conditionsFor({ tenant }, terms.filter);
    this.ofType = conditionsFor({ tenant }, { event_type });
    this.others = conditionsFor({ tenant }, rest);
    this.notExcluded = conditionsFor({ tenant }, { exclude: rest.exclude });
    this.isFound = rowTestFor(terms.filter);
  }

  mayCount(row: EventRow): boolean {
    if (row.event_type === FOLDED) return true;
    return this.passes(row) && row.recorded_by !== 'import' && row.event_type !== 'audit_alert';
  }

  /** At most one hit for each group. */
  hitsIn(row: EventRow): readonly Hit[] {
    if (!this.mayCount(row)) return NO_HITS;
    if (row.event_type !== FOLDED) {
      const hit = this.hitOf(row, 0, 1);
      return hit ? [hit] : NO_HITS;
    }
    const hits = new Map<string, Hit>();
    for (const [at, { unfolded, folded, count }] of entriesOf(row).entries()) {
      const counts = this.passes(unfolded) || (this.passes(folded) && matches(unfolded, this.notExcluded));
      const hit = counts && this.hitOf(unfolded, at, count);
      if (!hit) continue;
      const earlier = hits.get(hit.group);
      if (earlier) earlier.weight += count;
      else hits.set(hit.group, hit);
    }
    return [...hits.values()];
  }

  /** The group of an earlier hit. Undefined once the part that told it has been erased. */
  groupAt(row: EventRow | undefined, entry: number): string | undefined {
    if (this.terms.groupBy === null) return '';
    const counted = row?.event_type === FOLDED ? entriesOf(row)[entry]?.unfolded : row;
    return counted && groupOf(counted, this.terms.groupBy);
  }

  private hitOf(row: EventRow, entry: number, weight: number): Hit | undefined {
    const group = groupOf(row, this.terms.groupBy);
    if (group === undefined) return undefined;
    const recorded = Date.parse(row.created_at);
    const time = row.event_time >= row.created_at ? recorded : Date.parse(row.event_time);
    return { group, seq: row.seq, entry, weight, event_type: row.event_type, time, recorded };
  }

  private passes(row: EventRow): boolean {
    let isOfType = this.typeVerdicts.get(row.event_type);
    if (isOfType === undefined) {
      isOfType = matches(row, this.ofType);
      this.typeVerdicts.set(row.event_type, isOfType);
    }
    return isOfType && matches(row, this.others) && (this.isFound?.(row) ?? true);
  }
}
