import type { Draft } from '../../event/draft.js';
import { AuditInputError, hasCode, messageOf } from '../../event/errors.js';
import type { EventWriter } from '../../log/write/event-writer.js';
import { DeadlineError, untilAborted, withDeadline } from '../../runtime/deadline.js';
import type { Job, Jobs } from '../../runtime/jobs.js';
import { type LogMessages, ReportOnce } from '../../runtime/messages.js';
import { Mutex } from '../../runtime/mutex.js';
import type { Run } from '../../runtime/task.js';
import { HeldRows } from './held-rows.js';
import type { RowSource, SourceRow } from './row-source.js';

export interface RelayParts {
  writer: EventWriter;
  messages: LogMessages;
  jobs: Jobs;
}

/** One row's events for one tenant. A row that moves between tenants has two. */
interface Delivery<Key> {
  key: Key;
  drafts: Draft[];
}

type Pass = Pick<Run, 'signal' | 'report'>;

/**
 * In milliseconds. The relay polls often for a while after a change, and then ever more slowly, for late commits
 * and others' rows. `pg` closes a connection after ten idle seconds, and a new one costs more than the poll.
 */
const POLL = { busy: 250, busyFor: 3000, slow: 1000, idle: 9000 };
/** In milliseconds: how often a long pass tries the refused tenants again, and held rows are all read again. */
const RETRY = { tenants: 1000, rows: 300_000 };
/** How many milliseconds a backlog or an outage may hold up a shutdown. The rest waits in the outbox. */
const SHUTDOWN_TIMEOUT = 5000;

/**
 * Moves an outbox's committed rows into the log, in order for each tenant. A row is deleted only after its events
 * are stored, and their ids make a second delivery harmless, so each arrives exactly once, however many relays run.
 * A bad row stays and holds up nothing. The rows of a tenant whose log takes no writes hold up only that tenant.
 */
export class Relay<Key = unknown> implements Job {
  readonly failure: string;
  readonly interval = POLL.busy;
  readonly runsBeforeSleep = true;
  private readonly startedAt = performance.now();
  private readonly held = new HeldRows<Key>();
  private readonly badRows: ReportOnce;
  /** A pass that shutdown has cut short may still be waiting for a database when the last one is due. */
  private readonly passes = new Mutex();
  private readonly times = { began: -Infinity, relayed: -Infinity, reread: performance.now(), restUntil: 0 };

  constructor(
    private readonly parts: RelayParts,
    private readonly source: RowSource<Key>,
  ) {
    this.failure = `Not relayed from ${source.name}`;
    this.badRows = new ReportOnce(parts.messages);
  }

  isDue(): boolean {
    const now = performance.now();
    const { began, restUntil } = this.times;
    const slowest = this.held.refused.size > 0 ? POLL.slow : POLL.idle;
    const wait = Math.min(Math.max(Math.min(this.quietFor, now - this.startedAt) / 2, POLL.slow), slowest);
    return now >= restUntil && (this.quietFor < POLL.busyFor || now - began >= wait);
  }

  keepsAwake(): boolean {
    return (
      this.held.refused.size > 0 || this.quietFor < Math.max(this.parts.jobs.sleepAfter ?? 0, POLL.busyFor)
    );
  }

  /** Milliseconds since this process wrote or relayed a row. */
  private get quietFor(): number {
    return performance.now() - Math.max(this.source.writtenAt, this.times.relayed);
  }

  async run(run: Pass): Promise<void> {
    const { times } = this;
    times.began = performance.now();
    await untilAborted(
      this.passes.run(() => this.pass(run)),
      run.signal,
    );
    const now = performance.now();
    // Passes that deliver nothing must not take over the process or the database while the log is down.
    if (this.held.refused.size > 0 && times.relayed < times.began)
      times.restUntil = now + 3 * (now - times.began);
  }

  /** Relays what is left, while the host's database is still open. */
  async finish(): Promise<void> {
    const problems = new ReportOnce(this.parts.messages);
    try {
      await withDeadline(SHUTDOWN_TIMEOUT, (signal) =>
        this.run({ signal, report: (problem) => problems.report(problem) }),
      );
    } catch (error) {
      if (!(error instanceof DeadlineError)) throw error;
      this.parts.messages.warn(
        `Shutdown did not empty ${this.source.name}. The rest waits for the next start`,
      );
    }
  }

  private async pass(pass: Pass): Promise<void> {
    const { held, source, times } = this;
    if (performance.now() - times.reread > RETRY.rows) {
      held.clear();
      times.reread = performance.now();
    }
    let retryAt = 0;
    for (;;) {
      if (performance.now() >= retryAt) {
        await this.retryRefused(pass);
        retryAt = performance.now() + RETRY.tenants;
      }
      // After shutdown the host's database may be closed, and a query would open it again.
      pass.signal.throwIfAborted();
      const { rows, isFull } = await source.read(held.lastKey);
      pass.signal.throwIfAborted();
      // After the read, so that no row is delivered ahead of one that committed before it.
      const verdict =
        isFull && rows.every((row) => this.mustWait(row)) ? 'confirmed' : await held.confirm(source);
      if (verdict === 'unavailable') return;
      if (verdict === 'moved') continue;
      await this.relay(rows, pass);
      if (!isFull) return;
    }
  }

  private mustWait({ drafts }: SourceRow<Key>): boolean {
    return (
      drafts instanceof Error ||
      (drafts.length > 0 && drafts.every(({ tenant }) => this.held.refused.has(tenant)))
    );
  }

  /** Offers each refused tenant its first row. If one is no longer refused, the held rows are read again. */
  private async retryRefused({ report }: Pass): Promise<void> {
    const attempts = [...this.held.refused].map(async ([tenant, drafts]) => {
      try {
        await this.parts.writer.appendAll(tenant, drafts);
        return true;
      } catch (error) {
        report(`${this.failure}: ${messageOf(error)}`);
        return error instanceof AuditInputError;
      }
    });
    if ((await Promise.all(attempts)).includes(true)) this.held.clear();
  }

  private async relay(rows: SourceRow<Key>[], pass: Pass): Promise<void> {
    const staying = new Set<Key>();
    const byTenant = new Map<string, Delivery<Key>[]>();
    for (const { key, drafts } of rows) {
      if (drafts instanceof Error) {
        staying.add(key);
        this.badRows.report(`${this.failure}: ${drafts.message}`);
        continue;
      }
      for (const tenant of new Set(drafts.map((draft) => draft.tenant))) {
        const deliveries = byTenant.get(tenant) ?? [];
        byTenant.set(tenant, deliveries);
        deliveries.push({ key, drafts: drafts.filter((draft) => draft.tenant === tenant) });
      }
    }
    const undelivered = await Promise.all(
      [...byTenant].map(([tenant, all]) => this.deliver(tenant, all, pass)),
    );
    for (const { key } of undelivered.flat()) staying.add(key);
    const keys = rows.map(({ key }) => key);
    const done = keys.filter((key) => !staying.has(key));
    pass.signal.throwIfAborted();
    if (done.length > 0) {
      await this.source.remove(done);
      this.times.relayed = performance.now();
    }
    this.held.add(keys.filter((key) => staying.has(key)));
  }

  /** Resolves to the deliveries that were not made. */
  private async deliver(tenant: string, deliveries: Delivery<Key>[], pass: Pass): Promise<Delivery<Key>[]> {
    // A tenant's later changes wait behind one that was refused, so that a row's history stays in order.
    if (this.held.refused.has(tenant) || pass.signal.aborted) return deliveries;
    try {
      await this.parts.writer.appendAll(
        tenant,
        deliveries.flatMap(({ drafts }) => drafts),
      );
      return [];
    } catch (error) {
      const isBadInput = error instanceof AuditInputError;
      if (deliveries.length > 1 && (isBadInput || hasCode(error, 'overloaded'))) {
        // Halving finds the bad row, or a size that the queue has room for.
        const half = deliveries.length >> 1;
        const first = await this.deliver(tenant, deliveries.slice(0, half), pass);
        return [...first, ...(await this.deliver(tenant, deliveries.slice(half), pass))];
      }
      if (this.source.dropsIdConflicts && hasCode(error, 'id_conflict')) return [];
      const problem = `${this.failure}: ${messageOf(error)}`;
      if (isBadInput) this.badRows.report(problem);
      else {
        this.held.refused.set(tenant, (deliveries[0] as Delivery<Key>).drafts);
        pass.report(problem);
      }
      return deliveries;
    }
  }
}
