import type { Job } from '../../runtime/jobs.js';
import type { Run } from '../../runtime/task.js';
import { SettingWatch, type TenantTask, type WatchParts } from '../../settings/watch/setting-watch.js';
import { ALERT_RULE } from './alert-rule.setting.js';
import type { AlertRule } from './rule-definition.js';
import { TenantAlerts, type TenantParts } from './tenant-alerts.js';

/** The lease only spares other replicas the work. If its holder dies, another takes over after this long. */
const LEASE = 5000;

/** Applies every tenant's alert rules. */
export class AlertWatcher implements Job {
  readonly failure = 'Alerting failed';
  readonly interval = 500;
  readonly runsBeforeSleep = true;
  private readonly watched = new Map<string, TenantAlerts>();
  private readonly watch: SettingWatch<AlertRule>;
  private stopListening: (() => void) | undefined;

  constructor(private readonly parts: TenantParts & WatchParts) {
    this.watch = new SettingWatch(parts, ALERT_RULE);
  }

  keepsAwake(): boolean {
    return this.watch.isBehind || [...this.watched.values()].some(({ isBehind }) => isBehind);
  }

  run(run: Run): Promise<void> {
    const { follower } = this.parts;
    this.stopListening ??= follower.onCommit((commit) => this.watched.get(commit.tenant)?.noteCommit(commit));
    return this.watch.run(run, (tenant) => this.taskOf(tenant));
  }

  finish(): void {
    this.stopListening?.();
  }

  private taskOf(tenant: string): TenantTask<AlertRule> {
    const alerts = this.watched.get(tenant) ?? new TenantAlerts(this.parts, tenant);
    this.watched.set(tenant, alerts);
    return {
      failure: `The alerts of tenant ${tenant} are held up`,
      lease: { name: `alerts ${tenant}`, duration: LEASE },
      isDue: () => alerts.isBehind,
      run: (inForce, size, run) => {
        const rules = inForce.map(({ value }) => value).filter(({ enabled }) => enabled);
        return alerts.round(rules, size, run);
      },
      finish: () => {
        this.watched.delete(tenant);
        return alerts.saveProgress();
      },
    };
  }
}
