import { hash } from 'node:crypto';
import {
  isMisreadWebhook,
  withoutReleaseMarker,
  withReleaseMarker,
} from '../../compat/settings/release-marker.js';
import { warningFrom } from '../../event/query/stored-filter.js';
import { REDACTED } from '../../event/redaction/rules.js';
import type { Attribution } from '../../log/attribution.js';
import { decryptSecret, encryptSecret } from '../../log/keys/encryption.js';
import { etagOfRow } from '../../settings/etag.js';
import { rowNameOf } from '../../settings/setting-kind.js';
import type { SettingList } from '../../settings/setting-list.js';
import type { LogParts } from '../log-parts.js';
import { Backlogs } from './delivery/backlog.js';
import { type Delivery, describeDelivery } from './delivery/delivery-state.js';
import { fingerprintsOf, trustsAlike } from './receiver-trust.js';
import { shownUrl } from './shown-url.js';
import {
  checkDefinition,
  checkFilter,
  filterOf,
  newSecret,
  oldSecretsInUse,
  refuse,
  type Webhook,
  type WebhookDefinition,
  withNewSecret,
} from './webhook-definition.js';
import { DELIVERY, type StoredWebhook, WEBHOOK } from './webhook.setting.js';

export type WebhookChange = Partial<WebhookDefinition> & { after_seq?: number };

export type WebhookParts = LogParts<'config' | 'identity' | 'signedRows' | 'reader' | 'settings'>;

/** The stored webhooks and their progress. */
export class Webhooks {
  readonly store: SettingList<StoredWebhook>;
  readonly backlogs: Backlogs;

  constructor(private readonly parts: WebhookParts) {
    this.store = parts.settings.of(WEBHOOK);
    this.backlogs = new Backlogs(parts.reader);
  }

  async list(tenant: string): Promise<Webhook[]> {
    return (await this.store.list(tenant)).map((row) => this.open(row));
  }

  async get(tenant: string, id: string): Promise<Webhook> {
    return this.open(await this.store.get(tenant, id));
  }

  async delivery(webhook: Webhook): Promise<Delivery> {
    return (
      (await this.parts.signedRows.get<Delivery>(DELIVERY, rowNameOf(webhook))) ?? { cursor: webhook.start }
    );
  }

  /** What may be shown: never the secret, and of the headers only their names. */
  async describe(webhook: Webhook): Promise<object> {
    const delivery = await this.delivery(webhook);
    return {
      id: webhook.id,
      ...this.shown(webhook),
      ca: webhook.ca ?? null,
      server_name: webhook.server_name ?? null,
      viewer_url: webhook.viewer_url ?? null,
      created_at: webhook.created_at,
      etag: etagOfRow(webhook),
      warning: warningFrom((onUnread) => filterOf(webhook, onUnread)),
      key_id: hash('sha256', webhook.secret).slice(0, 12),
      overlap_until: oldSecretsInUse(webhook)[0]?.until ?? null,
      ...describeDelivery(webhook, delivery),
      ...(await this.backlogs.of(webhook, delivery.cursor)),
    };
  }

  /** `viewerUrl` is where a Slack webhook links to if it names no other address. */
  async create(
    { after_seq, ...given }: WebhookChange,
    by: Attribution,
    viewerUrl?: string,
  ): Promise<Webhook> {
    const definition: WebhookDefinition = {
      url: '',
      events: [],
      filters: {},
      format: 'standard',
      headers: {},
      enabled: true,
      ...given,
    };
    if (definition.format === 'slack') definition.viewer_url ??= viewerUrl;
    this.requireWhole(definition.url);
    checkFilter(definition);
    await this.check(definition, after_seq, by.tenant);
    const secret = newSecret();
    const stored = await this.store.create(
      by,
      'wh',
      { ...this.recorded(definition), after_seq },
      (base, seq) => this.seal({ ...definition, ...base, start: after_seq ?? seq, secret }),
    );
    return this.open(stored);
  }

  async update(
    id: string,
    { after_seq, ...change }: WebhookChange,
    by: Attribution,
    viewerUrl?: string,
  ): Promise<Webhook> {
    const stored = await this.store.update(by, id, async (row) => {
      const before = this.open(row);
      // A program may send back what it has read.
      if (change.url?.includes(REDACTED) && change.url === this.shownUrl(before)) delete change.url;
      this.requireWhole(change.url);
      const after = { ...before, ...change };
      if (after.format === 'slack') after.viewer_url ??= viewerUrl;
      if (after.enabled) delete after.disabled_reason;
      // A webhook whose stored filter is not understood can still be paused or moved.
      if (change.events || change.filters) checkFilter(after);
      await this.check(after, after_seq, by.tenant);
      this.requireSecretsAgain(before, after, change);
      const changes = { before: this.recorded(before), after: this.recorded(after) };
      const details = {
        after_seq,
        url_replaced: after.url !== before.url,
        headers_replaced: change.headers !== undefined,
      };
      return { changes, details, row: () => this.seal(after) };
    });
    const after = this.open(stored);
    // The change may have fixed a failing delivery, so the back-off is cleared.
    await this.parts.signedRows.update<Delivery>(DELIVERY, rowNameOf(after), (state) => ({
      ...state,
      next_attempt_at: undefined,
      cursor: after_seq ?? state?.cursor ?? after.start,
    }));
    return after;
  }

  /** The old secret signs beside the new one for `overlap` milliseconds. */
  async rotateSecret(id: string, overlap: number, by: Attribution): Promise<Webhook> {
    const stored = await this.store.update(by, id, (row) => {
      const after = withNewSecret(this.open(row), overlap);
      const details = { overlap_until: after.old_secrets?.[0]?.until ?? null };
      return { verb: 'secret_rotated', details, row: () => this.seal(after) };
    });
    return this.open(stored);
  }

  /** Turns off a webhook whose receiver is gone. It fails if an admin has changed the webhook meanwhile. */
  async disable({ tenant, id, revision }: Webhook, reason: string): Promise<void> {
    await this.store.update({ tenant }, id, (row) => {
      if (row.revision !== revision) throw new Error(`${reason}, but the webhook has changed since`);
      const changes = { before: { enabled: true }, after: { enabled: false } };
      const after = { ...this.open(row), enabled: false, disabled_reason: reason };
      return { verb: 'disabled', changes, details: { reason }, row: () => this.seal(after) };
    });
  }

  remove(id: string, by: Attribution): Promise<void> {
    return this.store.remove(by, id, (row) => this.recorded(this.open(row)));
  }

  private async check(
    definition: WebhookDefinition,
    after: number | undefined,
    tenant: string,
  ): Promise<void> {
    checkDefinition(definition, this.parts.config.webhookAllowHosts);
    if (after !== undefined && after >= (await this.parts.reader.size(tenant)))
      refuse('after_seq is past the end of the log');
  }

  private requireWhole(url = ''): void {
    if (url.includes(REDACTED)) refuse(`url has ${REDACTED} in place of a secret. Give all of it`);
  }

  /** Otherwise an admin could read the stored secrets by pointing the webhook at a server of their own. */
  private requireSecretsAgain(before: Webhook, after: Webhook, change: WebhookChange): void {
    const isHidden = !change.url && this.shownUrl(before) !== before.url;
    if (isHidden && before.format === 'slack' && this.shownUrl(after) !== this.shownUrl(before))
      refuse('Another format would show the secret in the stored URL. Give url again');
    if (new URL(after.url).origin === new URL(before.url).origin && trustsAlike(before, after)) return;
    const notSent = 'not sent to another host, or under another ca or server_name';
    if (!change.headers && Object.keys(before.headers).length > 0)
      refuse(`The stored headers are ${notSent}. Give headers again, or {}`);
    if (isHidden) refuse(`The secret in the stored URL is ${notSent}. Give url again`);
  }

  private shownUrl(definition: WebhookDefinition): string {
    return shownUrl(definition, (text) => String(this.parts.config.redactor.clean(text)));
  }

  private shown(definition: WebhookDefinition): object {
    const { events, filters, format, headers, enabled } = definition;
    return {
      url: this.shownUrl(definition),
      events,
      filters,
      format,
      header_names: Object.keys(headers),
      enabled,
    };
  }

  /** What an event may record. Of the URL only the origin: its path or query may hold a token, for admins only. */
  private recorded(definition: WebhookDefinition): object {
    const { url, viewer_url, ca, server_name } = definition;
    const trust = { ...(ca && { ca_sha256: fingerprintsOf(ca) }), ...(server_name && { server_name }) };
    return { ...this.shown(definition), url: new URL(url).origin, viewer_url, ...trust };
  }

  private seal({ id, tenant, created_at, start, revision, ...hidden }: Webhook): StoredWebhook {
    return {
      id,
      tenant,
      created_at,
      start,
      revision,
      encrypted: encryptSecret(
        this.parts.identity.requireSigner(),
        withReleaseMarker(hidden, isMisreadWebhook(hidden, filterOf(hidden))),
      ),
    };
  }

  open({ encrypted, ...plain }: StoredWebhook): Webhook {
    const hidden = decryptSecret<Webhook>(this.parts.identity.requireSigner(), encrypted);
    return { ...withoutReleaseMarker(hidden), ...plain };
  }
}
