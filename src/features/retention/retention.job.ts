import { AuditTamperError } from '../../event/errors.js';
import { DAY } from '../../event/time.js';
import { listLogs } from '../../log/verify/signed-tree.js';
import type { Job } from '../../runtime/jobs.js';
import type { Run } from '../../runtime/task.js';
import type { SettingStore } from '../../settings/setting-store.js';
import type { Holds } from '../holds/index.js';
import type { LogParts } from '../log-parts.js';
import type { Purger } from './purger.js';
import { daysInForce, type Retention, RETENTION, RETENTION_ID } from './retention.setting.js';

export interface RetentionJobParts extends LogParts<
  'config' | 'clock' | 'repository' | 'messages' | 'settings'
> {
  holds: Holds;
  purger: Purger;
}

/** Purges what has outlived its tenant's period. With no period anywhere, it only reads the settings. */
export class RetentionJob implements Job {
  readonly failure = 'The retention clean-up failed';
  readonly interval: number | null;
  readonly lease;
  private readonly store: SettingStore<Retention>;

  constructor(private readonly parts: RetentionJobParts) {
    this.interval = parts.config.retentionInterval;
    this.lease = { name: 'retention', duration: (this.interval ?? DAY) * 1.5 };
    this.store = parts.settings.of(RETENTION);
  }

  async run({ inTurn, signal }: Run): Promise<void> {
    const tenants = this.parts.config.retentionDays
      ? await listLogs(this.parts.repository)
      : (await this.store.stored()).map(({ tenant }) => tenant);
    await inTurn(
      tenants,
      (tenant) => `Not purging tenant ${tenant}`,
      (tenant) => this.expire(tenant, signal),
    );
  }

  private async expire(tenant: string, signal: AbortSignal): Promise<void> {
    const { config, settings, holds, purger, messages } = this.parts;
    const own = await this.store.storedAs(tenant);
    const days = daysInForce(own?.value, config);
    if (!days || !(await settings.follower.complete(tenant, signal)) || (await holds.get(tenant)).held)
      return;
    await this.requireConfirmed(tenant, own?.revision);
    let leftOver = 0;
    const removed = await purger.purge({
      before: this.parts.clock.nowForRemoval() - days * DAY,
      by: { tenant },
      signal,
      onLeftOver: (count) => (leftOver = count),
    });
    if (leftOver > 0)
      messages.log(`Finished a purge of tenant ${tenant} that was cut short, by removing ${leftOver} events`);
    const purged = removed - leftOver;
    if (purged > 0) messages.log(`Purged ${purged} events of tenant ${tenant}, older than ${days} days`);
  }

  /** Throws unless the whole log confirms the tenant's own period, or that it has none. */
  private async requireConfirmed(tenant: string, revision: string | undefined): Promise<void> {
    const { state, damagedAt } = await this.store.recorded(tenant, RETENTION_ID);
    if (state?.revision !== revision)
      throw new AuditTamperError(
        'its stored retention period is not the one last recorded in its log. Set it again',
      );
    if (damagedAt === undefined) return;
    throw new AuditTamperError(
      `its log is damaged at position ${damagedAt}, which may have recorded a longer retention period. Run auditcli verify, and set the period again`,
    );
  }
}
