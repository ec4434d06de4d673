import { AuditError, AuditInputError, AuditUnavailableError, damaged, hasCode } from '../../event/errors.js';
import type { AuditEvent, AuditEventInput } from '../../event/event.js';
import { derivedEventId } from '../../event/identifiers.js';
import { isoTime } from '../../event/time.js';
import type { Attribution } from '../../log/attribution.js';
import { partsOf } from '../../log/read/event-rows.js';
import { SignedTree, type SignedStore } from '../../log/verify/signed-tree.js';
import type { Condition } from '../../repository/audit.repository.js';
import type { SettingStore } from '../../settings/setting-store.js';
import type { LogParts } from '../log-parts.js';
import { REVIEW, REVIEW_OVERDUE, type ReviewDetails, type ReviewOverdueDetails } from './review-records.js';
import { LAST_OVERDUE, LAST_REVIEW, REVIEW_PLACE, revisionOf } from './review.setting.js';

export type ReviewParts = SignedStore & LogParts<'config' | 'reader' | 'writer' | 'settings'>;

export interface ReviewStatus {
  /** How many of the events that are kept come after the last review's end, but for that review's own record. */
  unreviewed: number;
  /** The first position that no review covers. */
  from_seq: number;
  /** Null for an empty log. */
  newest_seq: number | null;
  /** How many positions from `from_seq` on were purged. */
  purged: number;
  last_reviewed_at: string | null;
  /** Null with no `AUDIT_REVIEW_INTERVAL`, and for an empty log. */
  due_at: string | null;
  overdue: boolean;
}

/** Where the next review starts. */
interface ReviewStart {
  from: number;
  reviewedAt: string | null;
  /** The position of the last review's record, or -1. */
  seq: number;
  /** Whether a damaged position may hold a later review. */
  isDamaged: boolean;
}

export const MAX_NOTE = 4000;
const MAX_ATTEMPTS = 50;

export const nothingToReview = (): AuditError =>
  new AuditInputError('The log has no events to review', 'nothing_to_review', 409);

export const alreadyReviewed = (through: number): AuditError =>
  new AuditInputError(
    `The log is already reviewed through position ${through}. Look at what came after it`,
    'already_reviewed',
    409,
  );

/** Each tenant's reviews, which follow one another with no gap and no overlap. */
export class Reviews {
  private readonly store: SettingStore;

  constructor(private readonly parts: ReviewParts) {
    this.store = parts.settings.of(REVIEW_PLACE);
  }

  async status(tenant: string): Promise<ReviewStatus> {
    return this.statusAt(tenant, await this.nextStart(tenant));
  }

  /** Records a review from the last one's end through a position, by default the newest. */
  async record(note: string, through: number | undefined, by: Attribution): Promise<AuditEvent> {
    const { repository, identity } = this.parts;
    const { tenant } = by;
    if (note.trim() === '') throw new AuditInputError('A review needs its note: say what you found');
    let [taken, skipped]: [number | undefined, number] = [undefined, 0];
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const next = await this.nextStart(tenant);
      // The id is taken by a record that does not verify.
      if (next.seq === taken && !next.isDamaged) throw damaged(tenant, 'its last review cannot be read');
      skipped = next.seq === taken ? skipped + 1 : 0;
      const status = await this.statusAt(tenant, next);
      const tree = await SignedTree.latest(repository, identity, tenant);
      if (!tree) throw nothingToReview();
      const through_seq = through ?? tree.size - 1;
      if (through_seq >= tree.size)
        throw new AuditInputError(`through_seq is beyond the log, whose newest position is ${tree.size - 1}`);
      if (through_seq < next.from) throw alreadyReviewed(next.from - 1);
      await this.recordOverdue(tenant, next, status);
      const details: ReviewDetails = {
        from_seq: next.from,
        through_seq,
        purged: Math.min(status.purged, through_seq + 1 - next.from),
        note,
        checkpoint: tree.note,
        reviewed_at: isoTime(Date.now()),
      };
      const event = await this.recordOnce([next.seq, skipped], { event_type: REVIEW, details }, by);
      if (event) return event;
      taken = next.seq;
    }
    throw new AuditUnavailableError("Others keep reviewing this tenant's log. Retry shortly");
  }

  /** Records that a review is late, unless the log says so already. */
  async checkDue(tenant: string): Promise<ReviewStatus> {
    const next = await this.nextStart(tenant);
    const status = await this.statusAt(tenant, next);
    await this.recordOverdue(tenant, next, status);
    return status;
  }

  private async recordOverdue(tenant: string, next: ReviewStart, status: ReviewStatus): Promise<void> {
    const { overdue, due_at, last_reviewed_at, from_seq } = status;
    if (!overdue || !due_at) return;
    if ((await this.store.recorded(tenant, LAST_OVERDUE)).state?.revision === String(from_seq)) return;
    const interval_seconds = Number(this.parts.config.reviewInterval) / 1000;
    const details: ReviewOverdueDetails = { due_at, interval_seconds, last_reviewed_at, from_seq };
    await this.recordOnce([next.seq], { event_type: REVIEW_OVERDUE, details }, { tenant });
  }

  /**
   * Of all the replicas that record after the same review, one succeeds: they give the same id, which the store takes
   * once. No lock can lapse, and a write that arrives late is refused too. The id is signed, so no writer can take it.
   */
  private async recordOnce(
    after: number[],
    input: AuditEventInput,
    by: Attribution,
  ): Promise<AuditEvent | undefined> {
    const { identity, writer } = this.parts;
    const text = `annal review v1\n${JSON.stringify([identity.logId, by.tenant, input.event_type, ...after])}`;
    const id = derivedEventId(0, identity.requireSigner().sign(text).toString('base64'));
    try {
      const { event, replayed } = await writer.append(writer.draftOwn({ ...input, id }, by));
      return replayed ? undefined : event;
    } catch (error) {
      if (hasCode(error, 'id_conflict')) return undefined;
      throw error;
    }
  }

  private async nextStart(tenant: string): Promise<ReviewStart> {
    const { reader, repository, identity } = this.parts;
    const { state, damagedAt } = await this.store.recorded(tenant, LAST_REVIEW);
    let { seq = -1, revision } = state ?? {};
    // A replica of an earlier release knows no reviews, and so may have carried an older one forward, or none.
    const where: Condition[] = [
      { column: 'event_type', in: [REVIEW] },
      { column: 'seq', compare: '>', to: seq, isWide: true },
    ];
    // A count goes by the index of types. A read in log order walks every unreviewed event, usually to find none.
    const hasLater = (await repository.countEvents(tenant, where)) > 0;
    for await (const rows of hasLater ? reader.rows.slices({ tenant, where, order: 'log' }) : []) {
      const tree = await SignedTree.nearest(repository, identity, tenant, 1000);
      for (const row of rows) {
        if (!tree || (await tree.findFault(row))) continue;
        seq = row.seq;
        if (row.content_part !== null) revision = revisionOf(partsOf(row).details);
      }
    }
    const [through = -1, reviewedAt = null] = revision?.split(' ') ?? [];
    // `resume` may have set aside positions that were reviewed, and other events stand there now.
    return { from: Math.min(Number(through), seq) + 1, reviewedAt, seq, isDamaged: damagedAt !== undefined };
  }

  private async statusAt(tenant: string, { from, reviewedAt, seq }: ReviewStart): Promise<ReviewStatus> {
    const { reader, config } = this.parts;
    const { first, size } = await reader.extent(tenant);
    const since = config.reviewInterval && (reviewedAt ?? (await reader.rowAt(tenant, first))?.created_at);
    const due = since ? Date.parse(since) + Number(config.reviewInterval) : NaN;
    const start = Math.max(from, first);
    return {
      unreviewed: Math.max(size - start - Number(seq >= start), 0),
      from_seq: from,
      newest_seq: size > 0 ? size - 1 : null,
      purged: Math.max(first - from, 0),
      last_reviewed_at: reviewedAt,
      due_at: Number.isNaN(due) ? null : isoTime(due),
      overdue: due < Date.now(),
    };
  }
}
