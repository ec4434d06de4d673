import { LRUCache } from 'lru-cache';
import { labelActor } from '../../event/actor-label.js';
import { AuditTamperError, messageOf, quoted } from '../../event/errors.js';
import type { Source } from '../../event/event.js';
import type { Attribution } from '../../log/attribution.js';
import type { Job } from '../../runtime/jobs.js';
import type { Run } from '../../runtime/task.js';
import type { LogParts } from '../log-parts.js';
import type { Read } from './read-fold.js';
import { ReaderTrail, type TrailParts } from './reader-trail.js';

/** Past this many readers, the one who has been silent longest has their folded reads recorded early. */
const MAX_READERS = 2000;

const nameOf = ({ actor = {} }: Attribution): string =>
  quoted(labelActor(actor, ({ id, email, name, type }) => id ?? email ?? name ?? type) ?? '');

/** Records who reads the log, if `AUDIT_LOG_READS` asks for that. */
export class ReadRecorder {
  private readonly trails = new LRUCache<string, ReaderTrail>({
    maxSize: MAX_READERS,
    sizeCalculation: () => 1,
    dispose: (trail) => this.retire(trail),
  });
  private readonly retiring = new Set<Promise<void>>();

  constructor(private readonly parts: TrailParts & LogParts<'config' | 'messages' | 'jobs'>) {
    parts.jobs.atShutdown('writable', async () => {
      this.trails.clear();
      await Promise.all(this.retiring);
    });
  }

  get isOn(): boolean {
    return this.parts.config.logReads;
  }

  get hasPending(): boolean {
    return [...this.trails.values()].some((trail) => trail.isPending);
  }

  /**
   * Await it before the read is answered. It throws in an outage. A damaged log is when a read matters most, so
   * there it reports the read and resolves to false.
   */
  async record(read: Read, by: Attribution): Promise<boolean> {
    if (!this.isOn) return true;
    // A credential that turns up at another address gets a first read of its own.
    const key = JSON.stringify([by.tenant, by.actor, by.recordedBy, (by.source as Source | undefined)?.ip]);
    const trail = this.trails.get(key) ?? new ReaderTrail(this.parts, by);
    this.trails.set(key, trail);
    try {
      await trail.add(read, by);
      return true;
    } catch (error) {
      if (!(error instanceof AuditTamperError)) throw error;
      this.parts.messages.error(
        `A read by ${nameOf(by)} (${read.route}) is not recorded in the log: ${error.message}`,
      );
      return false;
    }
  }

  /** Records the folds whose minute is over. One that fails is tried again the next time. */
  async flushDue(report: Run['report']): Promise<void> {
    const due = [...this.trails].filter(([, trail]) => trail.isDue || trail.isIdle);
    await Promise.all(
      due.map(async ([key, trail]) => {
        try {
          await trail.flushIfDue();
          if (trail.isIdle) this.trails.delete(key);
        } catch (error) {
          report(`Reads of tenant ${trail.by.tenant} are not recorded yet: ${messageOf(error)}`);
        }
      }),
    );
  }

  private retire(trail: ReaderTrail): void {
    const flushed: Promise<void> = trail
      .flush()
      .catch((error: unknown) =>
        this.parts.messages.error(
          `The last reads by ${nameOf(trail.by)} are not recorded in the log of tenant ${trail.by.tenant}: ${messageOf(error)}`,
        ),
      )
      .finally(() => this.retiring.delete(flushed));
    this.retiring.add(flushed);
  }
}

export class FoldedReadsJob implements Job {
  readonly failure = 'Recording reads failed';
  readonly interval: number | null;

  constructor(private readonly parts: { reads: ReadRecorder }) {
    this.interval = parts.reads.isOn ? 1000 : null;
  }

  keepsAwake(): boolean {
    return this.parts.reads.hasPending;
  }

  run({ report }: Run): Promise<void> {
    return this.parts.reads.flushDue(report);
  }
}
