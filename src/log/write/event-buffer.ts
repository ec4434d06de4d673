import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Draft } from '../../event/draft.js';
import { AuditInputError } from '../../event/errors.js';
import { type CommitQueue, MAX_COMMIT_EVENTS, MAX_QUEUED_BYTES } from './commit-queue.js';
import type { LogMessages } from '../../runtime/messages.js';
import type { WriteBuffer } from './event-writer.js';
import { QueueShares } from './queue-shares.js';

/** One tenant's waiting events. Tenants wait apart, so that a damaged one does not hold up the rest. */
interface Lane {
  drafts: Draft[];
  dropped: number;
  done?: Promise<void>;
}

const FULL = 'the buffer is full (AUDIT_LOG_CHANNEL_SIZE)';
const MAX_BACKOFF = 1000;
/** Nobody waits for these events, so they may wait for each other, and share a commit and its signature. */
const GATHER = { milliseconds: 25, events: 100 };

/** Holds events for callers who do not wait. It is bounded, retries through an outage, and records any loss. */
export class EventBuffer implements WriteBuffer {
  readonly isDurable = false;
  dropped = 0;
  private readonly shares: QueueShares;
  private readonly lanes = new Map<string, Lane>();
  private giveUpAt = Infinity;

  constructor(
    private readonly queue: CommitQueue,
    private readonly capacity: number,
    private readonly reportLoss: (tenant: string, count: number) => Draft,
    private readonly messages: LogMessages,
    private readonly gathers = true,
  ) {
    this.shares = new QueueShares({ count: capacity, bytes: MAX_QUEUED_BYTES }, (tenant) =>
      this.evict(tenant),
    );
  }

  /** Events waiting. */
  get depth(): number {
    return this.shares.total.count;
  }

  add(draft: Draft): void {
    const { tenant } = draft;
    const lane = this.lanes.get(tenant) ?? { drafts: [], dropped: 0 };
    this.lanes.set(tenant, lane);
    if (this.shares.makeRoom(tenant, 1, draft.bytes)) {
      lane.drafts.push(draft);
      this.shares.add(tenant, 1, draft.bytes);
    } else {
      this.drop(tenant, lane, FULL);
    }
    lane.done ??= this.pump(tenant, lane);
  }

  /** Writes all that is waiting. Gives up on a store that is still failing after `timeout` milliseconds. */
  async drain(timeout: number): Promise<void> {
    this.giveUpAt = performance.now() + timeout;
    await this.idle();
  }

  async idle(): Promise<void> {
    while (this.lanes.size > 0) await Promise.all([...this.lanes.values()].map(async (lane) => lane.done));
  }

  /** Drops a tenant's newest event, to make room for a tenant that holds less. */
  private evict(tenant: string): boolean {
    const lane = this.lanes.get(tenant);
    const draft = lane?.drafts.pop();
    if (!lane || !draft) return false;
    this.release([draft]);
    this.drop(tenant, lane, FULL);
    return true;
  }

  private drop(tenant: string, lane: Lane, reason: string): void {
    if (lane.dropped === 0) this.messages.error(`Dropping audit events of tenant ${tenant}: ${reason}`);
    lane.dropped++;
    this.dropped++;
  }

  private async pump(tenant: string, lane: Lane): Promise<void> {
    // Kept across attempts, so that a report whose outcome was unknown is not stored twice.
    let report: { draft: Draft; count: number } | undefined;
    let backoff = 50;
    while (lane.drafts.length > 0 || lane.dropped > 0) {
      if (this.gathers && this.depth < Math.min(GATHER.events, this.capacity / 100))
        await sleep(GATHER.milliseconds);
      // A loss during this write is reported after the next, which takes the events that waited before the loss.
      const hasLost = lane.dropped > 0;
      let stuck = !(await this.write(tenant, lane));
      if (!stuck && hasLost) {
        report ??= { draft: this.reportLoss(tenant, lane.dropped), count: lane.dropped };
        const [outcome] = await Promise.allSettled([this.queue.submit(tenant, [report.draft])]);
        stuck = outcome.status === 'rejected';
        if (!stuck) {
          this.messages.error(
            `Dropped ${report.count} audit events of tenant ${tenant}; see audit_events_dropped`,
          );
          lane.dropped -= report.count;
          report = undefined;
        }
      }
      if (stuck && performance.now() > this.giveUpAt) {
        const lost = lane.drafts.length + lane.dropped;
        this.messages.error(
          `Lost ${lost} audit events of tenant ${tenant}: the store was still failing at shutdown`,
        );
        this.dropped += lane.drafts.length;
        this.release(lane.drafts);
        break;
      }
      backoff = stuck ? Math.min(backoff * 2, MAX_BACKOFF) : 50;
      if (stuck) await sleep(backoff);
    }
    this.lanes.delete(tenant);
  }

  /** Offers the oldest events to the store. False if any must be tried again. */
  private async write(tenant: string, lane: Lane): Promise<boolean> {
    const batch = lane.drafts.splice(0, MAX_COMMIT_EVENTS);
    const outcomes = await Promise.allSettled(batch.map((draft) => this.queue.submit(tenant, [draft])));
    const again = batch.filter((draft, at) => {
      const outcome = outcomes[at];
      if (outcome?.status === 'rejected') {
        if (!(outcome.reason instanceof AuditInputError)) return true;
        this.drop(tenant, lane, outcome.reason.message);
      }
      this.release([draft]);
      return false;
    });
    lane.drafts.unshift(...again);
    return again.length === 0;
  }

  private release(drafts: Draft[]): void {
    for (const { tenant, bytes } of drafts) this.shares.remove(tenant, 1, bytes);
  }
}
