import { Inject, Injectable } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import { messageOf } from '../../event/errors.js';
import { LogIdentity, readIdentity } from '../../log/keys/identity.js';
import { ServiceLog } from '../../log/remote/service-log.js';
import { Anchors } from '../../log/verify/anchors/anchors.js';
import { AuditRepository } from '../../repository/audit.repository.js';
import { waitAtMost } from '../../runtime/deadline.js';
import { LOG_MESSAGES, type LogMessages, ReportOnce } from '../../runtime/messages.js';
import { BackgroundVerification } from '../verification/index.js';

const TIMEOUT = 2000;

/** Terminus's `HealthIndicatorResult`, spelt out so that a host needs no Terminus to compile or bundle. */
export type AuditHealthResult<Key extends string = string> = Record<
  Key,
  {
    status: 'up' | 'down';
    /** `off` with `DB_AUDIT=none`; `spooling` while a service takes no events, in buffered mode. */
    state?: 'off' | 'spooling';
    anchors?: 'ok' | 'unreachable';
    integrity?: 'damaged';
  }
>;

/** The log's health, for Terminus: `health.check([() => audit.isHealthy()])`. */
@Injectable()
export class AuditHealthIndicator {
  /** Shared by checks that overlap, so that they cannot pile up on a store that hangs. */
  private probe: Promise<string | undefined> | undefined;
  private readonly faults: ReportOnce;

  constructor(
    @Inject(AuditRepository) private readonly repository: AuditRepository | null,
    @Inject(LogIdentity) private readonly identity: LogIdentity | null,
    @Inject(Anchors) private readonly anchors: Anchors | null,
    @Inject(BackgroundVerification) private readonly background: BackgroundVerification | null,
    @Inject(ServiceLog) private readonly service: ServiceLog | null,
    @Inject(LOG_MESSAGES) messages: LogMessages,
    @Inject(DiscoveryService) private readonly discovery: DiscoveryService,
  ) {
    this.faults = new ReportOnce(messages);
  }

  /** An indicator for the host's `HealthCheckService`, under this key. */
  async isHealthy<Key extends string = 'audit'>(key = 'audit' as Key): Promise<AuditHealthResult<Key>> {
    const health = await this.inspect();
    const result = { [key]: health } as AuditHealthResult<Key>;
    if (health.status === 'down' && this.hasTerminus10())
      throw Object.assign(new Error('The audit log is down'), { isHealthCheckError: true, causes: result });
    return result;
  }

  /**
   * Down unless the store or service answers within two seconds. The cause is only logged, as it can name hosts and
   * roles. An anchor or a damaged tenant leaves it up: taking a replica out of service would repair neither.
   */
  async inspect(): Promise<AuditHealthResult[string]> {
    const { repository, service, anchors, background } = this;
    if (!repository && !service) return { status: 'up', state: 'off' };
    this.probe ??= this.findFault()
      .catch(messageOf)
      .finally(() => {
        this.probe = undefined;
      });
    const fault = await waitAtMost(TIMEOUT, this.probe, 'no answer');
    if (fault) this.faults.report(`The audit log is down: ${fault}`, fault);
    this.faults.keepOnly(new Set(fault ? [fault] : []));
    // The spool is there so that the application can go on without the service.
    if (fault && service?.config.mode === 'buffered') return { status: 'up', state: 'spooling' };
    return {
      status: fault ? 'down' : 'up',
      ...(anchors?.locations.length && { anchors: anchors.unreachable > 0 ? 'unreachable' : 'ok' }),
      ...((background?.damaged.size || anchors?.refused.length) && { integrity: 'damaged' }),
    };
  }

  private async findFault(): Promise<string | undefined> {
    if (!this.repository) return this.service?.findProblem();
    if (!(await readIdentity(this.repository))) return 'the store has been emptied';
    return this.identity?.isSettled ? undefined : 'the log is not open yet';
  }

  /** Terminus 10 takes any result for a pass, and 12 any error for a 500. `HealthIndicatorService` came with 11. */
  private hasTerminus10(): boolean {
    const names = this.discovery.getProviders().map(({ name }): unknown => name);
    return names.includes('HealthCheckService') && !names.includes('HealthIndicatorService');
  }
}
