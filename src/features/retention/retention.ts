import { AuditInputError } from '../../event/errors.js';
import { DAY, isoTime } from '../../event/time.js';
import type { Attribution } from '../../log/attribution.js';
import { edgeRow, rowAt } from '../../log/read/lookups.js';
import type { SettingStore } from '../../settings/setting-store.js';
import type { Holds } from '../holds/index.js';
import type { LogParts } from '../log-parts.js';
import type { Purger } from './purger.js';
import type { AuditRetentionPreviewDto } from './retention.dto.js';
import { daysInForce, type Retention, RETENTION, RETENTION_ID } from './retention.setting.js';

export interface RetentionParts extends LogParts<'config' | 'clock' | 'repository' | 'settings'> {
  holds: Holds;
  purger: Purger;
}

/** How long each tenant's events are kept. */
export class RetentionPeriods {
  private readonly store: SettingStore<Retention>;

  constructor(private readonly parts: RetentionParts) {
    this.store = parts.settings.of(RETENTION);
  }

  /** A tenant's own period as its log last recorded it, else the deployment's. */
  async get(tenant: string): Promise<Retention> {
    const { state } = await this.store.recorded(tenant, RETENTION_ID);
    return {
      retention_days: state ? Number(state.revision) || null : (this.parts.config.retentionDays ?? null),
    };
  }

  /** It changes with the legal hold too. */
  etag(tenant: string): Promise<string> {
    return this.store.etag(tenant);
  }

  /** Throws if the request was based on another period or hold. */
  requireCurrent(by: Attribution): Promise<void> {
    return this.store.requireCurrent(by);
  }

  async set({ retention_days }: Retention, by: Attribution): Promise<Retention> {
    this.requireMinimumAge(retention_days ?? Infinity);
    await this.store.change(by, async () => {
      const changes = { before: await this.get(by.tenant), after: { retention_days } };
      const record = { event_type: 'audit_retention_changed', details: { retention_days }, changes };
      return { name: by.tenant, id: RETENTION_ID, record, value: () => ({ retention_days }) };
    });
    return { retention_days };
  }

  /** What the clean-up would remove with this period, or else the tenant's present one, were there no hold. */
  async preview(tenant: string, wanted?: Retention): Promise<AuditRetentionPreviewDto> {
    const { config, clock, repository, holds, purger } = this.parts;
    this.requireMinimumAge(wanted?.retention_days ?? Infinity);
    const etag = await this.etag(tenant);
    const { state } = await this.store.recorded(tenant, RETENTION_ID);
    const days = daysInForce(wanted ?? (state && (await this.get(tenant))), config);
    const plan = days
      ? await purger.plan({ before: clock.nowForRemoval() - days * DAY, by: { tenant } })
      : undefined;
    const timeAt = async (seq: number): Promise<string | null> =>
      (await rowAt(repository, tenant, seq))?.created_at ?? null;
    const firstKept = plan ? await timeAt(plan.to) : (await edgeRow(repository, tenant, 'first'))?.created_at;
    return {
      retention_days: days,
      held: (await holds.get(tenant)).held,
      events: plan?.count ?? 0,
      oldest_at: plan?.count ? await timeAt(plan.from) : null,
      newest_at: plan?.count ? await timeAt(plan.to - 1) : null,
      next_due_at: days && firstKept ? isoTime(Date.parse(firstKept) + days * DAY) : null,
      interval_seconds: config.retentionInterval && Math.ceil(config.retentionInterval / 1000),
      etag,
    };
  }

  /** Throws unless a purge over HTTP may remove the events before this time. */
  requireOldEnough(before: number): void {
    this.requireMinimumAge((this.parts.clock.nowForRemoval() - before) / DAY);
  }

  /** Nothing asked over HTTP may remove events younger than the minimum. */
  private requireMinimumAge(days: number): void {
    const { minRetentionDays } = this.parts.config;
    if (days >= minRetentionDays) return;
    throw new AuditInputError(
      `Events are kept for at least ${minRetentionDays} days (AUDIT_MIN_RETENTION_DAYS). Ask for older ones only`,
      'retention_minimum',
    );
  }
}
