import type { Catalogue } from '../../../event/catalogue.js';
import type { AuditEvent } from '../../../event/event.js';
import { toOcsf } from '../../export/index.js';
import type { ReceiverReply } from '../delivery/http-post.js';
import { slackMessage } from './slack-message.js';
import { judgeBulk, judgeSlack, judgeSplunk, judgeStatus, type Verdicts } from './verdicts.js';

export interface WebhookFormat {
  type: string;
  /** The limits of one request. A single event may be larger, and then goes alone. */
  max: { events: number; bytes: number };
  /** The milliseconds to leave between an answer and the next request. */
  spacing?: number;
  item(event: AuditEvent, webhook: { viewer_url?: string }, catalogue: Catalogue): string;
  body(items: string[]): string;
  judge(reply: ReceiverReply, sent: number): Verdicts;
}

/** Datadog takes no time more than 18 hours past. An older event is dated by its arrival, and keeps `event_time`. */
const DATADOG_AGE = 17 * 3_600_000;

function datadogTimestamp({ event_time }: AuditEvent): string | undefined {
  const age = Date.now() - Date.parse(event_time);
  return age >= 0 && age < DATADOG_AGE ? event_time : undefined;
}

const ONE_EVENT = {
  type: 'application/json',
  max: { events: 1, bytes: Infinity },
  body: (items: string[]) => items.join(''),
  judge: judgeStatus,
};

const FORMATS = {
  standard: {
    ...ONE_EVENT,
    item: (event) => JSON.stringify({ type: event.event_type, timestamp: event.event_time, data: event }),
  },

  splunk: {
    type: 'application/json',
    max: { events: 500, bytes: 900_000 },
    item: (event) =>
      JSON.stringify({
        time: Math.max(Date.parse(event.event_time), 0) / 1000,
        source: 'annal',
        sourcetype: '_json',
        event,
      }),
    body: (items) => items.join('\n'),
    judge: judgeSplunk,
  },

  elasticsearch: {
    type: 'application/x-ndjson',
    max: { events: 500, bytes: 5_000_000 },
    // `create` is the only action that a data stream takes, and the id makes a repeat harmless.
    // Free-form parts go as text: their keys and types would clash in the index's mapping, for good.
    item: ({ details, changes, ...event }) =>
      `${JSON.stringify({ create: { _id: `${event.tenant}:${event.id}` } })}\n` +
      `${JSON.stringify({ '@timestamp': event.event_time, audit: { ...event, details: JSON.stringify(details), changes: changes && JSON.stringify(changes) } })}\n`,
    body: (items) => items.join(''),
    judge: judgeBulk,
  },

  datadog: {
    type: 'application/json',
    max: { events: 1000, bytes: 4_500_000 },
    item: (event) =>
      JSON.stringify({
        ddsource: 'annal',
        service: 'annal',
        status: event.severity,
        message: `${event.event_type}: ${event.result}`,
        audit: event,
        timestamp: datadogTimestamp(event),
      }),
    body: (items) => `[${items.join(',')}]`,
    judge: judgeStatus,
  },

  slack: {
    ...ONE_EVENT,
    // Slack allows one message a second, and may not show those of a burst.
    spacing: 1000,
    item: (event, { viewer_url }, catalogue) =>
      JSON.stringify(slackMessage(event, viewer_url, catalogue.find(event.event_type)?.message)),
    judge: judgeSlack,
  },

  ocsf: { ...ONE_EVENT, item: (event) => JSON.stringify(toOcsf(event)) },
} satisfies Record<string, WebhookFormat>;

export type FormatName = keyof typeof FORMATS;
export const FORMAT_NAMES = Object.keys(FORMATS) as FormatName[];

export const formatOf = ({ format }: { format: FormatName }): WebhookFormat => FORMATS[format];
