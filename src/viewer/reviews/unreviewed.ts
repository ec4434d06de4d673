import type { Api, Described, Page, Parameters } from '../api.js';

/** What `GET /reviews` answers. */
export interface Reviews extends Page {
  unreviewed: number;
  from_seq: number;
  newest_seq: number | null;
  purged: number;
  last_reviewed_at: string | null;
  due_at: string | null;
  overdue: boolean;
}

export interface Topic {
  title: string;
  about: string;
  /** The colour of its count, if that is not 0. */
  tone: 'bad' | 'warn' | '';
  filters: Parameters;
  /** Its events may be switched off, or kept in another tenant's log, so a count of 0 would mislead. */
  isOptional?: boolean;
}

const SETTINGS = [
  'audit_alert_rule_*',
  'audit_api_key_*',
  'audit_erase',
  'audit_hold_*',
  'audit_key_rotated',
  'audit_purge',
  'audit_retention_changed',
  'audit_trigger_changed',
  'audit_webhook_created',
  'audit_webhook_deleted',
  'audit_webhook_secret_rotated',
  'audit_webhook_updated',
  'ai_settings_updated',
  'configure_security',
  'sso_provider_*',
];

const TOPICS: Topic[] = [
  { title: 'Alerts', about: 'The rules that fired.', tone: 'bad', filters: { event_type: 'audit_alert' } },
  {
    title: 'Refusals',
    about: 'Callers who were not signed in, or not allowed.',
    tone: 'warn',
    filters: { result: 'unauthorized,forbidden' },
  },
  {
    title: 'Critical events',
    about: 'Those that are not alerts.',
    tone: 'bad',
    filters: { severity: 'critical', exclude: 'audit_alert' },
  },
  {
    title: 'Changed settings',
    about: 'Keys, rules, webhooks, holds, retention and security, with purges and erasures.',
    tone: '',
    filters: { event_type: SETTINGS.join() },
  },
  {
    title: 'Starts and stops',
    about: 'A warning means that a process ended with no stop.',
    tone: '',
    filters: { event_type: 'audit_started,audit_stopped,audit_stop_missing' },
    isOptional: true,
  },
];

/** Some of a topic's events, oldest first. */
export interface Listing {
  events: Described[];
  hasMore: boolean;
  /** Of all that follow the position asked for. */
  count: number;
}

/** The log as the page shows it. Nothing past `reviews.newest_seq` is in it, and a review ends there. */
export interface Snapshot {
  reviews: Reviews;
  topics: (Topic & Listing)[];
}

export async function listAfter(
  api: Api,
  query: Parameters,
  [after, through]: [number, number],
  signal?: AbortSignal,
): Promise<Listing> {
  const { data, pagination } = await api.json<Page & { pagination: { total: number } }>('', {
    query: { ...query, after_seq: String(after), total: 'true' },
    signal,
  });
  const events = data.filter(({ seq }) => seq <= through);
  const hasMore = pagination.next_cursor !== null && events.length === data.length;
  return { events, hasMore, count: hasMore ? pagination.total : events.length };
}

export async function loadSnapshot(api: Api, describe: Parameters, signal: AbortSignal): Promise<Snapshot> {
  const reviews = await api.json<Reviews>('/reviews', { query: { limit: '10' }, signal });
  const range: [number, number] = [reviews.from_seq - 1, reviews.newest_seq ?? -1];
  const topics = TOPICS.map(async (topic) => ({
    ...topic,
    ...(await listAfter(api, { ...topic.filters, ...describe, limit: '5' }, range, signal)),
  }));
  const listed = await Promise.all(topics);
  return { reviews, topics: listed.filter(({ count, isOptional }) => count > 0 || !isOptional) };
}
