import { LRUCache } from 'lru-cache';
import { MIN_EVENTS } from '../../log/derived/derivations.js';
import { STEP } from '../../log/derived/roll-up.js';
import { listLogs, type SignedStore } from '../../log/verify/signed-tree.js';
import { pause } from '../../runtime/deadline.js';
import type { Job } from '../../runtime/jobs.js';
import type { Run } from '../../runtime/task.js';
import type { LogParts } from '../log-parts.js';
import { DERIVE_LEASE, type RollUps } from './roll-ups.js';

export interface RollUpJobParts extends SignedStore, LogParts<'derived' | 'follower' | 'writer'> {
  rollUps: RollUps;
}

/** Derives behind the writes: for every large tenant after a start, and then for those that were written or read. */
export class RollUpJob implements Job {
  readonly failure = 'Rolling up failed';
  readonly lease = DERIVE_LEASE;
  private hasLookedAtAll = false;

  constructor(private readonly parts: RollUpJobParts) {}

  get interval(): number | null {
    return this.parts.derived.isAble ? 5000 : null;
  }

  /** Marks a tenant as due whenever this process has written enough to it for a step. */
  prepare(): void {
    const written = new LRUCache<string, number>({ max: 10_000 });
    this.parts.follower.onCommit(({ tenant, size, events }) => {
      if (size < MIN_EVENTS) return;
      const count = (written.get(tenant) ?? 0) + events.length;
      written.set(tenant, count % STEP.min);
      if (count >= STEP.min) this.parts.derived.due.add(tenant);
    });
  }

  async run(run: Run): Promise<void> {
    const { repository, identity, derived, writer, rollUps } = this.parts;
    for (const tenant of this.hasLookedAtAll ? [] : await listLogs(repository))
      if (!run.signal.aborted && (await derived.isLarge(tenant))) derived.due.add(tenant);
    this.hasLookedAtAll = true;
    if (derived.due.size === 0 || !(await run.mayGoOn())) return;
    const mayGoOn = async (worked: number): Promise<boolean> => {
      // While this process has writers, they keep at least half of the time.
      if (writer.queue.depth > 0) await pause(worked, run.signal);
      return run.mayGoOn();
    };
    await identity.requireUnchanged(repository);
    await run.inTurn(
      [...derived.due],
      (tenant) => `Tenant ${tenant} could not be rolled up`,
      (tenant) => {
        derived.due.delete(tenant);
        return rollUps.derive(tenant, { mayGoOn, areWritersBusy: () => writer.queue.depth > 0 });
      },
    );
    await run.release();
  }
}
