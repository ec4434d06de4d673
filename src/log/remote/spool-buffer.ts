import type { Draft } from '../../event/draft.js';
import { messageOf } from '../../event/errors.js';
import { allEnded } from '../../runtime/all-ended.js';
import { waitAtMost } from '../../runtime/deadline.js';
import type { Job } from '../../runtime/jobs.js';
import type { LogMessages } from '../../runtime/messages.js';
import type { WriteBuffer } from '../write/event-writer.js';

interface BufferParts {
  messages: LogMessages;
  /** For how many milliseconds `add` waits for the disk. */
  timeout: number;
  /** Rejects if the spool does not take the event. */
  spool(draft: Draft): Promise<void>;
  draftLoss(tenant: string, count: number): Draft;
  /** Makes the record of a loss durable, though the spool is full. */
  keepLoss(draft: Draft): Promise<void>;
}

/** In milliseconds. Records of losses go past the spool's bound, so while it stays full they come ever more rarely. */
const REPORT_WAIT = { first: 1000, longest: 600_000 };

/** The spool, for callers whom it must never fail. As a job, it records what was dropped. */
export class SpoolBuffer implements WriteBuffer, Job {
  readonly isDurable = true;
  readonly failure = 'The loss of audit events is not yet recorded';
  readonly interval = REPORT_WAIT.first;
  dropped = 0;
  /** By tenant. A report is kept across attempts, so that one whose outcome was unknown is not stored twice. */
  private readonly losses = new Map<string, { count: number; report?: { draft: Draft; count: number } }>();
  private next = { at: 0, wait: REPORT_WAIT.first };

  constructor(private readonly parts: BufferParts) {}

  add(draft: Draft): Promise<void> {
    const spooled = this.parts.spool(draft).then(
      () => void (this.next = { at: 0, wait: REPORT_WAIT.first }),
      (error: unknown) => this.drop(draft.tenant, error),
    );
    return waitAtMost(this.parts.timeout, spooled);
  }

  isDue(): boolean {
    return this.losses.size > 0 && performance.now() >= this.next.at;
  }

  async run(): Promise<void> {
    const { parts, next } = this;
    const reports = [...this.losses].map(async ([tenant, loss]) => {
      loss.report ??= { draft: parts.draftLoss(tenant, loss.count), count: loss.count };
      const { draft, count } = loss.report;
      await parts.keepLoss(draft);
      parts.messages.error(`Dropped ${count} audit events of tenant ${tenant}; see audit_events_dropped`);
      loss.report = undefined;
      loss.count -= count;
      if (loss.count === 0) this.losses.delete(tenant);
    });
    await allEnded(reports);
    next.wait = Math.min(next.wait * 2, REPORT_WAIT.longest);
    next.at = performance.now() + next.wait;
  }

  /** The last report, once no more events can come. */
  async finishReports(): Promise<void> {
    try {
      while (this.losses.size > 0) await this.run();
    } catch (error) {
      for (const [tenant, { count }] of this.losses)
        this.parts.messages.error(`Lost ${count} audit events of tenant ${tenant}: ${messageOf(error)}`);
    }
  }

  private drop(tenant: string, error: unknown): void {
    const loss = this.losses.get(tenant) ?? { count: 0 };
    if (loss.count === 0)
      this.parts.messages.error(`Dropping audit events of tenant ${tenant}: ${messageOf(error)}`);
    this.losses.set(tenant, loss);
    loss.count++;
    this.dropped++;
  }
}
