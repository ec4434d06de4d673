import { randomUUID } from 'node:crypto';
import type { AuditConfig } from '../../../config/audit-config.js';
import { messageOf } from '../../../event/errors.js';
import type { AuditEvent } from '../../../event/event.js';
import type { Webhook } from '../webhook-definition.js';
import type { AuditWebhookTestDto } from '../webhook.dto.js';
import { Poster } from './http-post.js';
import { itemOf, postItems } from './webhook-request.js';

/** It has the shape of an event, but is not in the log, so it has no position and no hashes. */
function testEvent({ id, tenant }: Webhook): AuditEvent {
  const now = new Date().toISOString();
  return {
    id: randomUUID(),
    tenant,
    seq: -1,
    event_type: 'audit_webhook_test',
    category: 'audit',
    severity: 'info',
    result: 'success',
    status: null,
    event_time: now,
    created_at: now,
    actor: { type: 'system' },
    source: {},
    resource: { type: 'webhook', id },
    details: {},
    changes: null,
    recorded_by: null,
    erased: [],
    integrity: { v: 1, hash: '', actor_hash: '', content_hash: '', actor_salt: null, content_salt: null },
  };
}

/** Sends a test event now, whatever the webhook's filters and state, and changes neither. */
export async function testWebhook(
  { config }: { config: AuditConfig },
  webhook: Webhook,
): Promise<AuditWebhookTestDto> {
  const poster = new Poster(config.webhookAllowHosts, config.webhookTimeout);
  try {
    const items = [itemOf(webhook, testEvent(webhook), config.catalogue)];
    const { status, verdicts } = await postItems(poster, webhook, items, new AbortController().signal);
    return { delivered: verdicts[0].outcome === 'taken', status, message: verdicts[0].reason };
  } catch (error) {
    return { delivered: false, status: null, message: messageOf(error) };
  } finally {
    poster.close();
  }
}
