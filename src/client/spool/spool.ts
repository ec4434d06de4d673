import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AuditConfigError, AuditUnavailableError, messageOf } from '../../event/errors.js';
import { waitAtMost } from '../../runtime/deadline.js';
import { Jobs } from '../../runtime/jobs.js';
import type { LogMessages } from '../../runtime/messages.js';
import { closed, type Connection, isOfOneTenant } from '../connection.js';
import type { Outgoing } from '../posting.js';
import { Segments } from './segments.js';
import { SpoolDelivery } from './spool-delivery.js';
import { SpoolWriter } from './spool-writer.js';

export interface SpoolSettings {
  folder: string;
  maxBytes: number;
  /** For how many milliseconds `flush` waits while nothing is delivered. */
  timeout: number;
}

/** The spools written to since the process last ran out of work. Their timers do not keep it alive. */
const written = new Set<Spool>();

function deliverBeforeExit(): void {
  for (const spool of written) void spool.deliverOrWarn();
  written.clear();
}

/** A folder of events that are durable, and not yet with the service. It delivers them in the background. */
export class Spool {
  private readonly segments: Segments;
  private readonly writer: SpoolWriter;
  private readonly delivery: SpoolDelivery;
  private readonly jobs: Jobs;
  private isRefusing = false;
  private isClosed = false;

  constructor(
    private readonly settings: SpoolSettings,
    private readonly connection: Connection,
    private readonly messages: LogMessages,
  ) {
    try {
      this.segments = new Segments(resolve(settings.folder), connection.keyMark);
    } catch (error) {
      throw new AuditConfigError([`the spool's folder cannot be used: ${messageOf(error)}`]);
    }
    this.writer = new SpoolWriter(this.segments, settings.maxBytes);
    this.delivery = new SpoolDelivery({ segments: this.segments, writer: this.writer, connection, messages });
    this.jobs = new Jobs(undefined, messages, settings.timeout);
  }

  /** Begins to deliver, also what an earlier process left. */
  start(): void {
    void this.jobs.start(this.delivery);
  }

  countEvents(): Promise<{ spooled: number; refused: number }> {
    return this.segments.countEvents();
  }

  /** Resolves once every event given so far is durable, or has failed. */
  settled(): Promise<void> {
    return this.writer.settled();
  }

  /** Resolves once the event is durable. The first failure of a series is logged too, as its caller may not wait. */
  async add(tenant: string | undefined, event: Outgoing, isPastBound: boolean): Promise<void> {
    if (written.size === 0)
      process.off('beforeExit', deliverBeforeExit).once('beforeExit', deliverBeforeExit);
    written.add(this);
    if (isPastBound) return this.writer.writePastBound(tenant, event);
    try {
      await this.writer.write(tenant, event);
      this.isRefusing = false;
    } catch (error) {
      if (!this.isRefusing) this.messages.error(messageOf(error));
      this.isRefusing = true;
      throw error;
    }
  }

  /** Resolves once all that was spooled before this call has left. Rejects with the cause if that makes no progress. */
  async flush(): Promise<void> {
    await this.writer.settled();
    const { delivery, settings } = this;
    const wanted = new Set((await this.segments.list()).map(({ name }) => name));
    delivery.endRests();
    let progressAt = performance.now();
    let pass: Promise<boolean> | undefined;
    for (let failures = 1; wanted.size > 0;) {
      if (this.isClosed) throw closed();
      pass ??= this.jobs.runOnce(delivery).then(() => true);
      const hasEnded = await waitAtMost(Math.min(settings.timeout, 250), pass, false);
      const left = (await this.segments.list()).filter(({ name }) => wanted.has(name));
      if (left.length < wanted.size) progressAt = performance.now();
      wanted.clear();
      for (const { name } of left) wanted.add(name);
      if (wanted.size === 0) return;
      const { obstacle } = delivery;
      const isLasting = obstacle && (!(obstacle instanceof AuditUnavailableError) || isOfOneTenant(obstacle));
      const wait = hasEnded ? this.connection.waitAfter(failures++) : 0;
      if ((hasEnded && isLasting) || performance.now() + wait > progressAt + settings.timeout)
        throw obstacle ?? this.connection.unavailable('no answer in time');
      if (hasEnded) pass = await sleep(wait, undefined);
    }
  }

  /** Delivers for at most `timeout`, and warns if events stay behind. */
  async deliverOrWarn(): Promise<void> {
    await this.writer.settled();
    const { timeout } = this.settings;
    const late = `the audit service at ${this.connection.url.origin} has not taken them all within ${timeout} ms`;
    const cause = await waitAtMost(
      timeout,
      this.flush().then(() => undefined, messageOf),
      late,
    );
    if (cause)
      this.messages.warn(`Audit events stay in ${this.segments.folder} until the next start: ${cause}`);
  }

  async close(): Promise<void> {
    await this.deliverOrWarn();
    written.delete(this);
    this.isClosed = true;
    await this.jobs.stop(this.delivery);
  }
}
