import { messageOf } from '../../event/errors.js';
import type { AnchorLocation } from '../../evidence/anchor-location.js';
import type { SignedStore } from '../../log/verify/signed-tree.js';
import { untilAborted, withDeadline } from '../../runtime/deadline.js';
import type { Job } from '../../runtime/jobs.js';
import type { Run } from '../../runtime/task.js';
import type { LogParts } from '../log-parts.js';
import { Anchoring } from './anchoring.js';

/** At shutdown, in milliseconds: how long to look for logs that grew, and how long to wait in all. */
const LAST_ROUND = { searchFor: 3000, deadline: 8000 };

export type AnchoringJobParts = SignedStore & LogParts<'config' | 'anchors' | 'follower' | 'jobs'>;

/**
 * Reads the anchors at start-up, then compares every log with them and keeps publishing. The replica with the
 * lease publishes the rounds. At shutdown each replica publishes a last one, with or without the lease.
 */
export class AnchoringJob implements Job {
  readonly failure = 'Anchoring failed';
  readonly interval: number | null;
  readonly lease;
  readonly runsBeforeSleep = true;
  private readonly anchoring: Anchoring;
  /** The locations that have not taken this replica's last round. */
  private readonly behind = new Set<AnchorLocation>();

  constructor(private readonly parts: AnchoringJobParts) {
    this.interval = parts.anchors.locations.length > 0 ? parts.config.anchorInterval : null;
    this.lease = { name: 'anchors', duration: (this.interval ?? 0) * 2.5 };
    this.anchoring = new Anchoring(parts);
  }

  keepsAwake(): boolean {
    return this.behind.size > 0;
  }

  async prepare(): Promise<void> {
    const { anchors, follower, jobs } = this.parts;
    if (anchors.locations.length === 0) return;
    for (const location of anchors.locations) await location.open();
    await anchors.ready();
    void jobs.runOnce({
      failure: 'The store could not be compared with the anchors',
      run: async ({ signal }) => void (await this.anchoring.compareAll({ signal })),
    });
    if (this.interval === null) return;
    const written = new Set<string>();
    follower.onCommit(({ tenant }) => written.add(tenant));
    jobs.atShutdown('drained', () => this.publishLast(written));
  }

  /** Each location has rounds of its own, so that one which hangs holds up no other. */
  async run({ mayGoOn, release, apart }: Run): Promise<void> {
    const hasLease = await mayGoOn();
    apart(
      this.parts.anchors.locations.map((location) => ({
        failure: `Anchoring failed for ${location.url}`,
        // Shutdown does not wait for a round, which may hang. Two rounds at once do no harm.
        run: ({ signal }) =>
          untilAborted(hasLease ? this.publish(location, signal, release) : this.follow(location), signal),
      })),
    );
  }

  private async publish(
    location: AnchorLocation,
    signal: AbortSignal,
    release: Run['release'],
  ): Promise<void> {
    // Only a failure counts: a round that is merely under way would wake the job, which then runs before sleep again.
    const report = await this.anchoring.publish({ locations: [location], signal }).catch((error: unknown) => {
      this.behind.add(location);
      throw error;
    });
    if (report.anchors.every(({ reachable }) => reachable)) return void this.behind.delete(location);
    this.behind.add(location);
    // Another replica may be able to reach it.
    await release();
  }

  private async follow(location: AnchorLocation): Promise<void> {
    const { anchors } = this.parts;
    this.behind.delete(location);
    await anchors.refresh({ locations: [location] });
    for (const tenant of anchors.refused) await anchors.compare(tenant);
  }

  private async publishLast(first: Set<string>): Promise<void> {
    const { deadline, searchFor } = LAST_ROUND;
    const failures: string[] = [];
    await Promise.all(
      this.parts.anchors.locations.map((location) =>
        withDeadline(deadline, (signal) =>
          this.anchoring.publish({ locations: [location], first, signal, searchFor }),
        ).catch((error: unknown) => failures.push(`in ${location.url}: ${messageOf(error)}`)),
      ),
    );
    if (failures.length > 0)
      throw new Error(`The newest events were not anchored at shutdown ${failures.join('; ')}`);
  }
}
