import { AuditUnavailableError } from '../../event/errors.js';
import type { Filter } from '../../event/query/filter.js';
import { EARLIEST, isoTime } from '../../event/time.js';
import type { Neighbour, PeriodClaim } from '../../integrity/period.js';
import type { EventReader } from '../../log/read/event-reader.js';
import { partsOf, toEvent } from '../../log/read/event-rows.js';
import { firstRecordedSince } from '../../log/read/lookups.js';
import { RECENT_PURGES } from '../../log/verify/ledger.js';
import type { WalkParts } from '../../log/verify/log-walk.js';
import type { SignedTree } from '../../log/verify/signed-tree.js';

export const logChanged = (what: string): Error =>
  new AuditUnavailableError(`${what} changed the log during the export. Export again`, 'log_changed');

/** Whether a filter asks for a period of `created_at`, and for nothing else. */
export function isPeriod({ recorded_since, recorded_until, ...others }: Filter): boolean {
  if (Object.values(others).some((value) => value !== undefined)) return false;
  if (recorded_since === undefined) return recorded_until !== undefined;
  return recorded_since < (recorded_until ?? Infinity);
}

async function neighbourAt(
  reader: EventReader,
  tree: SignedTree,
  seq: number,
): Promise<Neighbour | undefined> {
  const row = seq >= 0 && seq < tree.size ? await reader.rowAt(tree.tenant, seq) : undefined;
  if (!row || (await tree.findFault(row))) return undefined;
  const { id, tenant, event_type, category, severity, result, status, event_time, created_at } = row;
  const { recorded_by, actor_hash, content_hash } = row;
  const fields = { id, tenant, seq, event_type, category, severity, result, status, event_time, created_at };
  return {
    leaf: { ...fields, recorded_by, actor_hash, content_hash },
    hashes: (await tree.proveInclusion(seq)).hashes,
  };
}

/** The record of a purge that covers every position before this one. */
async function purgeUpTo(reader: EventReader, tree: SignedTree, seq: number): Promise<PeriodClaim['purge']> {
  const where = [{ column: 'event_type' as const, in: ['audit_purge'] }];
  const recent = await reader.rows.page({ tenant: tree.tenant, where, order: 'desc' }, RECENT_PURGES);
  for (const row of recent.sort((a, b) => a.seq - b.seq)) {
    if (!(Number(partsOf(row).details.first_kept) >= seq)) continue;
    if (row.seq >= tree.size) throw logChanged('A purge');
    if (await tree.findFault(row)) continue;
    const event = toEvent({ ...row, actor_part: null, actor_salt: null });
    return { event, hashes: (await tree.proveInclusion(row.seq)).hashes };
  }
  return undefined;
}

/** Finds a period's positions. A neighbour that is not authentic is left out, for the file's verifier to report. */
export async function claimPeriod(
  { repository, reader }: WalkParts,
  tree: SignedTree,
  { recorded_since: since, recorded_until: until }: Filter,
): Promise<PeriodClaim> {
  const positionOf = async (time: number): Promise<number> =>
    Math.max(0, Math.min(tree.size, await firstRecordedSince(repository, tree.tenant, time)));
  const from = await positionOf(since ?? EARLIEST);
  const to = until === undefined ? tree.size : Math.max(from, await positionOf(until));
  const before = await neighbourAt(reader, tree, from - 1);
  return {
    since: since === undefined ? null : isoTime(since),
    until: until === undefined ? null : isoTime(until),
    from,
    to,
    before,
    purge: before || from === 0 ? undefined : await purgeUpTo(reader, tree, from),
    after: await neighbourAt(reader, tree, to),
  };
}
