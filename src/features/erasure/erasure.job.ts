import { listLogs } from '../../log/verify/signed-tree.js';
import { waitAtMost } from '../../runtime/deadline.js';
import type { Job } from '../../runtime/jobs.js';
import type { Run } from '../../runtime/task.js';
import type { Holds } from '../holds/index.js';
import type { LogParts } from '../log-parts.js';
import type { RecordedErasures } from './recorded-erasures.js';

/** How long start-up waits, in milliseconds. What is left goes on in the background. */
const START_TIMEOUT = 3000;

/**
 * At start-up, finishes the erasures that were cut short. One under a legal hold is finished once that is lifted.
 * Under an append-only role with no `DB_AUDIT_ADMIN` it logs an error, and leaves the events to the tenant's next
 * erasure, or next purge that removes something.
 */
export class ErasureJob implements Job {
  readonly failure = 'Could not look for an unfinished erasure';
  readonly interval = 60_000;
  /** The tenants still to look at, and whether a hold was in the way. Undefined until they are listed. */
  private pending: Map<string, boolean> | undefined;

  constructor(
    private readonly parts: LogParts<'repository' | 'jobs'> & { holds: Holds; erasures: RecordedErasures },
  ) {}

  prepare(): Promise<void> {
    return waitAtMost(START_TIMEOUT, this.parts.jobs.runOnce(this));
  }

  async run({ inTurn, signal }: Run): Promise<void> {
    const { repository, holds, erasures } = this.parts;
    const pending = (this.pending ??= new Map((await listLogs(repository)).map((tenant) => [tenant, false])));
    await inTurn(
      [...pending.keys()],
      () => this.failure,
      async (tenant) => {
        if (pending.get(tenant) && (await holds.get(tenant)).held) return;
        if (await erasures.finishCutShort(tenant, signal)) pending.set(tenant, true);
        else pending.delete(tenant);
      },
    );
  }
}
