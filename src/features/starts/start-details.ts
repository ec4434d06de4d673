import type { AuditConfig } from '../../config/audit-config.js';
import type { AuditOptions } from '../../config/module-options.js';
import { MUTATING } from '../../config/route-options.js';
import type { RecordedCoverage, StartSettings } from './start-records.js';

export type Handlers = RecordedCoverage['unaudited'];

const MAX_UNAUDITED = 500;
const seconds = (interval: number | null): number | null => interval && interval / 1000;

/** Each is picked by name, so that no URL, key or later option can get in. */
export function settingsOf(config: AuditConfig, options: AuditOptions): StartSettings {
  const { capture, redactor } = config;
  return {
    store: config.remote ? 'service' : (config.store?.kind ?? 'repository'),
    mode: config.mode,
    log_successful: capture.successful,
    log_failed: capture.failed,
    log_ip_address: capture.ip,
    log_user_agent: capture.userAgent,
    log_reads: config.logReads && !config.remote,
    strict_event_types: config.catalogue.closed,
    require_coverage: options.requireCoverage ?? false,
    ingest: config.ingest ?? true,
    anonymous_refusals_per_minute: config.anonymousRefusalsPerMinute,
    redact: { added: [...(redactor.options.keys ?? [])], exempt: [...(redactor.options.except ?? [])] },
    rules: (options.rules ?? []).map(({ path, methods = MUTATING, event_type }) => ({
      path: String(path),
      methods: [methods].flat(),
      event_type,
    })),
    retention_days: config.retentionDays ?? null,
    min_retention_days: config.minRetentionDays,
    review_interval_seconds: seconds(config.reviewInterval),
    verify_interval_seconds: config.remote ? null : seconds(config.verifyInterval),
    anchors: config.anchors.length,
    archive: config.archive !== undefined,
  };
}

export function coverageOf(handlers: Handlers): RecordedCoverage {
  const having = (wanted: string): Handlers => handlers.filter(({ status }) => status === wanted);
  const [missing, exempt] = [having('missing'), having('exempt')];
  return {
    audited: having('audited').length,
    exempt: exempt.length,
    missing: missing.length,
    unaudited: [...missing, ...exempt]
      .slice(0, MAX_UNAUDITED)
      .map(({ method, route, handler, status, reason }) => ({ method, route, handler, status, reason })),
  };
}
