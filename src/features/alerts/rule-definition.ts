import { withoutReleaseMarker } from '../../compat/settings/release-marker.js';
import { AuditInputError } from '../../event/errors.js';
import type { Filter } from '../../event/query/filter.js';
import { readStoredFilter } from '../../event/query/stored-filter.js';
import { parseDuration } from '../../event/time.js';
import type { ListedRow } from '../../settings/setting-kind.js';

export const GROUPINGS = ['actor', 'ip', 'resource', 'event_type'] as const;
export type GroupBy = (typeof GROUPINGS)[number];

export const MAX_COUNTED = 10_000;

/** What an admin sets. Durations are kept as they were written. */
export interface RuleDefinition {
  name: string;
  filters: Record<string, unknown>;
  group_by: GroupBy | null;
  count: number;
  within: string | number;
  cooldown: string | number | null;
  enabled: boolean;
}

export interface AlertRule extends RuleDefinition, ListedRow {
  /** Names this state of the rule in the log. */
  revision: string;
  /** Rises whenever counting starts again. Only events after the position `start` count. */
  generation: number;
  start: number;
  /** Goes into its alerts' ids and is never shown, so that no writer can take such an id first. */
  salt: string;
}

/** A definition as it is applied. Durations are milliseconds. */
export interface RuleTerms {
  filter: Filter;
  groupBy: GroupBy | null;
  count: number;
  within: number;
  cooldown: number;
}

const MAX_CHARACTERS = 8000;

export function refuse(message: string): never {
  throw new AuditInputError(message, 'invalid_alert');
}

export function termsOf(rule: RuleDefinition): RuleTerms {
  const { filters, group_by, count, within, cooldown } = withoutReleaseMarker(rule);
  return {
    filter: readStoredFilter(filters),
    groupBy: group_by,
    count,
    within: parseDuration(within, 'within'),
    cooldown: cooldown === null ? 0 : parseDuration(cooldown, 'cooldown'),
  };
}

export function checkDefinition(definition: RuleDefinition): void {
  const { event_type, result } = termsOf(definition).filter;
  if (definition.name.trim() === '') refuse('name must not be blank');
  if (JSON.stringify(definition.filters).length > MAX_CHARACTERS) refuse('filters is over 8,000 characters');
  if (result?.length === 0)
    refuse('The filters result and success exclude each other, so nothing would match');
  if (event_type?.every((type) => type === 'audit_alert'))
    refuse('Alerts fire no rule, so the filter event_type must name another type');
}

/** Offered to every tenant. None does anything until an admin makes a rule of it and switches that on. */
export const READY_RULES: RuleDefinition[] = [
  {
    name: 'Failed sign-ins from one address',
    filters: { category: 'authentication', success: false },
    group_by: 'ip',
    count: 5,
    within: '10m',
    cooldown: '30m',
    enabled: false,
  },
  {
    name: 'Any critical event',
    filters: { severity: 'critical' },
    group_by: null,
    count: 1,
    within: '1m',
    cooldown: null,
    enabled: false,
  },
  {
    name: 'Somebody is refused again and again',
    filters: { result: 'forbidden' },
    group_by: 'actor',
    count: 10,
    within: '10m',
    cooldown: '1h',
    enabled: false,
  },
  {
    name: 'Many deletions by one actor',
    filters: { event_type: 'entity_deleted' },
    group_by: 'actor',
    count: 100,
    within: '5m',
    cooldown: '1h',
    enabled: false,
  },
  {
    name: "The log's settings were changed",
    filters: {
      event_type: [
        'audit_api_key_*',
        'audit_webhook_created',
        'audit_webhook_updated',
        'audit_webhook_deleted',
        'audit_webhook_disabled',
        'audit_webhook_secret_rotated',
        'audit_alert_rule_*',
        'audit_hold_*',
        'audit_retention_changed',
      ],
    },
    group_by: null,
    count: 1,
    within: '1m',
    cooldown: null,
    enabled: false,
  },
];
