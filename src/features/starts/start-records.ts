// The records of when logging ran. They are kept in the log of the tenant `default`, whatever tenants the process
// serves. A service's client sends its own to its key's tenant, where their `recorded_by` is that key's id.

export const STARTED = 'audit_started';
export const STOPPED = 'audit_stopped';
export const STOP_MISSING = 'audit_stop_missing';

/** The settings that decide what is captured and kept. None is a secret or a location. */
export interface StartSettings {
  /** The kind of store, such as `postgres`, or `service` for a service's client. */
  store: string;
  mode: 'strict' | 'buffered';
  log_successful: boolean;
  log_failed: boolean;
  log_ip_address: boolean;
  log_user_agent: boolean;
  log_reads: boolean;
  strict_event_types: boolean;
  require_coverage: boolean;
  ingest: 'writers' | boolean;
  anonymous_refusals_per_minute: number;
  /** The names that are redacted beyond the built-in ones, and those that are exempt. */
  redact: { added: string[]; exempt: string[] };
  rules: { path: string; methods: string[]; event_type: string }[];
  retention_days: number | null;
  min_retention_days: number;
  review_interval_seconds: number | null;
  verify_interval_seconds: number | null;
  /** How many places keep anchors. */
  anchors: number;
  archive: boolean;
}

/** How many of the host's handlers have each status. The service has none. */
export interface RecordedCoverage {
  audited: number;
  exempt: number;
  missing: number;
  /** The first 500 that are exempt or missing, the missing first. */
  unaudited: { method: string; route: string; handler: string; status: string; reason?: string }[];
}

/** A process that has no `audit_stopped` and shows no sign of life. Also the `details` of `audit_stop_missing`. */
export interface MissingStop {
  instance: string;
  host: string;
  started_at: string;
  last_seen_at: string;
}

/** The `details` of `audit_started`. */
export interface StartedDetails {
  /** Names this run of one process. Its `audit_stopped` has the same, which pairs the two among replicas. */
  instance: string;
  host: string;
  version: string;
  settings: StartSettings;
  coverage: RecordedCoverage;
  /** True if `missing_stops` has any. The event is then a warning. */
  unclean: boolean;
  /** Each is named once: here, or by `audit_stop_missing` if a running replica notices it first. */
  missing_stops: MissingStop[];
  /** How many other replicas were running. */
  running: number;
}

/** The `details` of `audit_stopped`. */
export interface StoppedDetails {
  instance: string;
  host: string;
  started_at: string;
}
