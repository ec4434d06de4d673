import type { AuditWebhookDto } from '../../features/webhooks/webhook.dto.js';
import { number, plural } from '../format.js';

export type Webhook = AuditWebhookDto;

/** The answer to making a webhook or rotating its secret. */
export interface WithSecret extends Webhook {
  secret: string;
}

export const FORMATS: Record<string, string> = {
  standard: 'Standard Webhooks',
  slack: 'Slack',
  ocsf: 'OCSF',
  splunk: 'Splunk',
  elasticsearch: 'Elasticsearch',
  datadog: 'Datadog',
};

export const backlogOf = ({ lag, lag_exact }: Webhook): string =>
  lag_exact ? plural(lag, 'event') : `up to ${number(lag)} events`;
