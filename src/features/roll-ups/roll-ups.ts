import type { Derivation } from '../../log/derived/derivation.js';
import { MIN_EVENTS } from '../../log/derived/derivations.js';
import type { DerivedHead } from '../../log/derived/derived-rows.js';
import type { WalkParts } from '../../log/verify/log-walk.js';
import { listLogs } from '../../log/verify/signed-tree.js';
import { findUnfinished, readErasures } from '../../log/verify/unfinished-erasures.js';
import { Lease } from '../../runtime/lease.js';
import type { LogParts } from '../log-parts.js';

/** One process derives at a time. Two would do no harm, but each would count again what the other wrote. */
export const DERIVE_LEASE = { name: 'derive', duration: 30_000 };

/** In milliseconds: how long one run may work on an index that yields to writers, while they are busy. */
const BUSY_BUDGET = 150;

interface Pace {
  /** Only mend: take in no more events. */
  mendOnly?: boolean;
  /** Awaited before each step, with the time that the last one took. False ends the run. */
  mayGoOn?: (worked: number) => Promise<boolean>;
  areWritersBusy?: () => boolean;
}

/** Keeps the roll-ups and indexes in step with the events. */
export class RollUps {
  constructor(private readonly parts: WalkParts & LogParts<'signedRows' | 'derived'>) {}

  /** Brings a tenant's roll-ups and indexes up to date. */
  async derive(tenant: string, run: Pace = {}): Promise<void> {
    if (!(await this.parts.derived.isLarge(tenant))) return;
    for (const { derivation, isWanted } of this.parts.derived.of(tenant))
      await this.bringUpToDate(tenant, derivation, { ...run, mendOnly: run.mendOnly || !isWanted });
  }

  /** Takes purged events out. If that fails or is stopped, all is dropped, so that nothing of them stays either way. */
  async forgetPurged(tenant: string, signal?: AbortSignal): Promise<void> {
    let isDone = true;
    const mayGoOn = (): Promise<boolean> => {
      isDone &&= !signal?.aborted;
      return Promise.resolve(isDone);
    };
    const [outcome] = await Promise.allSettled([this.derive(tenant, { mendOnly: true, mayGoOn })]);
    if (!isDone || outcome.status === 'rejected') await this.parts.derived.drop(tenant);
  }

  /** Makes every tenant's roll-ups and indexes anew. Without the signing key it only drops them. */
  async rebuild(onTenant: (tenant: string) => void): Promise<void> {
    const lease = new Lease(this.parts.signedRows, DERIVE_LEASE.name, DERIVE_LEASE.duration);
    const mayGoOn = async (): Promise<boolean> => {
      while (!(await lease.hold())) await lease.wait();
      return true;
    };
    try {
      for (const tenant of await listLogs(this.parts.repository)) {
        const isBuilt =
          this.parts.identity.signer !== undefined &&
          (await this.parts.derived.isLarge(tenant)) &&
          (await mayGoOn());
        await this.parts.derived.drop(tenant);
        if (!isBuilt) continue;
        onTenant(tenant);
        await this.derive(tenant, { mayGoOn });
      }
    } finally {
      await lease.release();
    }
  }

  /** A new generation starts only where no erasure is under way, since it would keep what that is removing. */
  private async begin(tenant: string, derivation: Derivation): Promise<DerivedHead | undefined> {
    const extent = await this.parts.reader.extent(tenant);
    if (extent.size - extent.first < MIN_EVENTS) return undefined;
    const ledger = await readErasures(this.parts, tenant);
    if (ledger && (await findUnfinished(this.parts.repository, tenant, ledger)).length > 0) return undefined;
    return derivation.begin(extent);
  }

  private async bringUpToDate(tenant: string, derivation: Derivation, run: Pace): Promise<void> {
    let hasBegun = false;
    let started = performance.now();
    const budgetEnd = derivation.yieldsToWriters ? started + BUSY_BUDGET : Infinity;
    let hasStepped = false;
    for (;;) {
      // Also after the last step: an erasure may have dropped the rows while that step was writing more.
      let head = await derivation.currentHead();
      if (!head) {
        await derivation.rows.drop();
        if (hasBegun || run.mendOnly) return;
        hasBegun = true;
        head = await this.begin(tenant, derivation);
      }
      if (!head || (await run.mayGoOn?.(performance.now() - started)) === false) return;
      started = performance.now();
      if (hasStepped && started > budgetEnd && run.areWritersBusy?.()) {
        this.parts.derived.due.add(tenant);
        return;
      }
      hasStepped = true;
      const extent = await this.parts.reader.extent(tenant);
      const mended = await derivation.mend(head, extent);
      const next = mended ?? (run.mendOnly ? undefined : await derivation.grow(head, extent));
      if (!next) return;
      await derivation.rows.writeHead(next);
    }
  }
}
