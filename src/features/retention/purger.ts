import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AuditTamperError, damaged } from '../../event/errors.js';
import { isoTime } from '../../event/time.js';
import type { ArchiveContent } from '../../evidence/archive-check.js';
import type { Archive } from '../../evidence/archive.js';
import { type ColdArchive, storeColdArchive } from '../../evidence/cold-archive.js';
import type { Positions } from '../../integrity/proof-file.js';
import type { Attribution } from '../../log/attribution.js';
import { seqRange } from '../../log/read/conditions.js';
import { edgeRow, firstRecordedSince } from '../../log/read/lookups.js';
import { Ledger } from '../../log/verify/ledger.js';
import { LogWalk, type Progress, type WalkParts } from '../../log/verify/log-walk.js';
import { proofLines } from '../../log/verify/proof-lines.js';
import { requireTree } from '../../log/verify/signed-tree.js';
import { findColumnProblems } from '../../log/verify/store-check.js';
import type { Turn } from '../../log/write/turns.js';
import type { AuditRepository } from '../../repository/audit.repository.js';
import type { RecordedErasures } from '../erasure/index.js';
import type { Holds } from '../holds/index.js';
import type { LogParts } from '../log-parts.js';
import type { RollUps } from '../roll-ups/index.js';

export interface PurgeRequest {
  /** Events that the log took before this time go. */
  before: number;
  by: Attribution;
  dryRun?: boolean;
  archive?: Archive;
  onProgress?: Progress;
  /** Told how many of the events that go were left by an earlier purge, whatever their age. */
  onLeftOver?: (count: number) => void;
  /** Stops the removal between batches. The next purge finishes it. */
  signal?: AbortSignal;
}

const BATCH = 250;

export interface PurgerParts extends WalkParts, LogParts<'config' | 'writer' | 'settings' | 'turns'> {
  holds: Holds;
  erasures: RecordedErasures;
  rollUps: RollUps;
}

export class Purger {
  constructor(private readonly parts: PurgerParts) {}

  /**
   * Removes a tenant's oldest events: checks them, archives them, records the purge, and only then deletes.
   * It also finishes a purge that was cut short. Resolves to how many events went.
   */
  async purge(request: PurgeRequest): Promise<number> {
    const { holds, turns, rollUps } = this.parts;
    const { by, dryRun, signal } = request;
    await holds.requireNone(by.tenant);
    if (dryRun) return (await this.plan(request))?.count ?? 0;
    let count = 0;
    if (await this.findOldest(request))
      count = (await turns.ofTenant(by.tenant, (turn) => this.removeExpired(request, turn), signal)) ?? 0;
    // Also where nothing went now: an earlier purge may have been cut short just before this.
    if (!(count === 0 && signal?.aborted)) await rollUps.forgetPurged(by.tenant, signal);
    return count;
  }

  /** The position of the oldest event, if that is due to go or a purge that was cut short left it. */
  private async findOldest({
    before,
    by,
  }: PurgeRequest): Promise<{ from: number; ledger: Ledger } | undefined> {
    const { repository, identity } = this.parts;
    const oldest = await edgeRow(repository, by.tenant, 'first');
    if (!oldest) return undefined;
    const ledger = await Ledger.read(repository, identity, by.tenant);
    return oldest.seq < ledger.firstKept || !(oldest.created_at >= isoTime(before))
      ? { from: oldest.seq, ledger }
      : undefined;
  }

  /** What a purge would remove now, were there no hold: `count` events, at positions `from` up to but not `to`. */
  async plan(
    request: PurgeRequest,
  ): Promise<{ ledger: Ledger; from: number; to: number; count: number } | undefined> {
    const oldest = await this.findOldest(request);
    if (!oldest) return undefined;
    const to = Math.max(await this.findCut(oldest.ledger, request), oldest.ledger.firstKept);
    return {
      ...oldest,
      to,
      count: await this.parts.repository.countEvents(request.by.tenant, seqRange(oldest.from, to)),
    };
  }

  /** The position after the last event that is proved old enough. Throws if there is damage on the way. */
  private async findCut(
    ledger: Ledger,
    { before, by: { tenant }, onProgress }: PurgeRequest,
  ): Promise<number> {
    const [column] = await findColumnProblems(this.parts.repository);
    if (column) throw new AuditTamperError(`Nothing was purged. ${column.message}`);
    const guess = Math.max(await firstRecordedSince(this.parts.repository, tenant, before), ledger.firstKept);
    const walk = new LogWalk(this.parts, tenant, ledger, onProgress);
    const cutOff = isoTime(before);
    let cut = 0;
    walk.onSoundEvent = (seq, createdAt) => {
      if (createdAt < cutOff) cut = seq + 1;
    };
    await walk.run(guess);
    const problem = walk.findings.firstNew;
    if (problem)
      throw damaged(
        tenant,
        `nothing was purged, because at position ${problem.seq}: ${problem.message.toLowerCase()}`,
      );
    // The walk may have met only checkpoints of earlier keys, which the current one must confirm.
    const [tree, row] = [
      await requireTree(this.parts, tenant),
      await this.parts.reader.rowAt(tenant, cut - 1),
    ];
    if (row && ((await tree.findFault(row)) || row.created_at >= cutOff))
      throw damaged(tenant, `the event at position ${row.seq} cannot be proved`);
    return cut;
  }

  /** Writes the events to the request's file, and to `AUDIT_ARCHIVE`. Throws unless each copy verifies. */
  private async archiveEvents(
    ledger: Ledger,
    { by: { tenant }, archive, signal }: PurgeRequest,
    [from, to]: Positions,
    events: number,
  ): Promise<ColdArchive | undefined> {
    // Damage that a break has acknowledged is archived as it is, and the archive will say so.
    const known = ledger.breaks.flatMap((each) => each.damaged).filter(([, last]) => last >= from);
    const { parts } = this;
    const content: ArchiveContent = {
      tenant,
      positions: [from, to - 1],
      events,
      async *text() {
        const slices = parts.reader.rows.slices({ tenant, where: seqRange(from, to), order: 'log' });
        yield* proofLines(parts, await requireTree(parts, tenant), slices, {
          withErasures: true,
          archived: [from, to],
        });
      },
      key: this.parts.identity.current.text,
      isKnown: ({ seq }) => known.some(([first, last]) => seq === null || (first <= seq && seq <= last)),
    };
    await archive?.add(content);
    return this.parts.config.archive && storeColdArchive(this.parts.config.archive, content, signal);
  }

  private async removeUpTo(
    repository: AuditRepository,
    [from, to]: Positions,
    request: PurgeRequest,
    mayRemove: () => Promise<void>,
  ): Promise<void> {
    for (let at = from; at < to && !request.signal?.aborted; at += BATCH) {
      await mayRemove();
      const started = performance.now();
      await repository.removeEvents(request.by.tenant, at, Math.min(at + BATCH, to));
      request.onProgress?.(Math.min(at + BATCH, to) - from, to - from);
      // Where the store has one writer at a time, appends get at least two thirds of it.
      if (at + BATCH < to) await sleep(2 * (performance.now() - started));
    }
  }

  private async removeExpired(request: PurgeRequest, { admin, requireTurn }: Turn): Promise<number> {
    const { before, by, archive } = request;
    const { tenant } = by;
    const plan = await this.plan(request);
    if (!plan?.count) return 0;
    const { ledger, from, to, count } = plan;
    const mayRemove = (): Promise<void> => requireTurn().then(() => this.parts.holds.requireNone(tenant));
    await this.parts.holds.requireNoneHidden(tenant);

    // Asks for the right to delete before anything is recorded.
    await admin.removeEvents(tenant, 0, 0);
    // The purge may remove the record of an erasure that was cut short, or archive what that should have taken.
    await this.parts.erasures.finish(tenant, ledger, admin);
    const coldArchive = await this.archiveEvents(ledger, request, [from, to], count);
    if (to > ledger.firstKept) {
      const { firstKept, handovers, breaks, retention } = ledger;
      const details = {
        first_removed: firstKept,
        first_kept: to,
        count: to - firstKept,
        before: isoTime(before),
        archive: archive && basename(archive.path),
        cold_archive: coldArchive,
        handovers,
        breaks,
        retention,
        settings: await this.parts.settings.carry(tenant),
      };
      await mayRemove();
      await this.parts.writer.recordOwn({ event_type: 'audit_purge', details }, by);
    }
    if (from < ledger.firstKept)
      request.onLeftOver?.(await this.parts.repository.countEvents(tenant, seqRange(from, ledger.firstKept)));
    await this.removeUpTo(admin, [from, to], request, mayRemove);
    return count;
  }
}
