import { Delete, Get, HttpCode, Inject, Patch, Post } from '@nestjs/common';
import { isSameOrigin } from '../../access/origin.js';
import { Requires } from '../../access/requires.js';
import { AUDIT_CONFIG, type AuditConfig } from '../../config/audit-config.js';
import type { AuditRequest } from '../../config/module-options.js';
import { parseDuration } from '../../event/time.js';
import type { Attribution } from '../../log/attribution.js';
import { ApiIfMatch, ApiTaggedResponse } from '../../nest/api-etag.js';
import { ApiFailure, NO_CHANGE } from '../../nest/api-decorators.js';
import { AuditController } from '../../nest/audit-controller.js';
import {
  ApiBody,
  ApiCreatedResponse,
  ApiOkResponse,
  ApiOperation,
  ApiParam,
  ApiTags,
} from '../../nest/internals/openapi.js';
import { CallerAttribution, JsonBody, PathParameter, Tenant } from '../../nest/parameters.js';
import { Reply } from '../../nest/respond.js';
import { parameterFrom } from '../../nest/route-handler.js';
import { etagOfRow } from '../../settings/etag.js';
import { tooMany } from '../../settings/setting-list.js';
import { testWebhook } from './delivery/webhook-test.js';
import { MAX_OVERLAP, refuse, tooManySecrets } from './webhook-definition.js';
import {
  AuditWebhookChangeDto,
  AuditWebhookDto,
  AuditWebhookListDto,
  AuditWebhookRotationDto,
  AuditWebhookTestDto,
} from './webhook.dto.js';
import { WEBHOOK } from './webhook.setting.js';
import { Webhooks } from './webhooks.js';

const ApiWebhookId = () => ApiParam({ name: 'id', type: String });
const INVALID = { code: 'invalid_webhook' };
/** No host can have a name that ends in `.invalid` (RFC 6761). */
const PAUSED = {
  paused: {
    summary: 'Paused. Give your own url, and set enabled',
    value: { url: 'https://siem.invalid/annal', events: ['user_*'], format: 'standard', enabled: false },
  },
};

function overlapOf({ overlap = '24h' }: AuditWebhookRotationDto): number {
  if (overlap === 0 || overlap === '0') return 0;
  const duration = parseDuration(typeof overlap === 'string' ? overlap : JSON.stringify(overlap), 'overlap');
  if (duration > MAX_OVERLAP) refuse('overlap is at most 30 days');
  return duration;
}

/** The viewer's address, as the admin who made this request would reach it. */
function viewerUrlOf(request: AuditRequest): string | undefined {
  const { headers } = request;
  const { protocol, originalUrl, url } = request as { protocol?: string; originalUrl?: string; url?: string };
  const origin =
    headers.origin && isSameOrigin(request)
      ? String(headers.origin)
      : `${protocol ?? 'http'}://${String(headers.host)}`;
  const path = String(originalUrl ?? url)
    .replace(/\?.*/s, '')
    .replace(/\/webhooks(\/wh_\w+)?\/?$/i, '/ui');
  return headers.host && URL.canParse(path, origin) ? new URL(path, origin).href : undefined;
}

const ViewerUrl = () => parameterFrom({ read: ({ request }) => viewerUrlOf(request) });

@ApiTags('Webhooks')
@AuditController()
export class AuditWebhooksController {
  constructor(
    @Inject(Webhooks) private readonly webhooks: Webhooks,
    @Inject(AUDIT_CONFIG) private readonly config: AuditConfig,
  ) {}

  @Post('webhooks')
  @Requires('manage', 'webhooks')
  @ApiOperation({ summary: 'Forward events to a receiver or a SIEM' })
  @ApiBody({ type: AuditWebhookChangeDto, examples: PAUSED })
  @ApiTaggedResponse(AuditWebhookDto, ApiCreatedResponse)
  @ApiFailure(409, 'The tenant has too many webhooks', tooMany(WEBHOOK))
  async create(
    @JsonBody(AuditWebhookChangeDto, INVALID) change: AuditWebhookChangeDto,
    @CallerAttribution() by: Attribution,
    @ViewerUrl() viewerUrl?: string,
  ): Promise<Reply> {
    const webhook = await this.webhooks.create(change, by, this.config.viewer ? viewerUrl : undefined);
    const described = await this.webhooks.describe(webhook);
    return Reply.tagged({ ...described, secret: webhook.secret }, etagOfRow(webhook), 201);
  }

  @Get('webhooks')
  @Requires('manage', 'webhooks')
  @ApiOperation({ summary: "The tenant's webhooks, with their lag and last error" })
  @ApiOkResponse({ type: AuditWebhookListDto })
  async list(@Tenant() tenant: string): Promise<object> {
    const all = await this.webhooks.list(tenant);
    return { data: await Promise.all(all.map((webhook) => this.webhooks.describe(webhook))) };
  }

  @Get('webhooks/:id')
  @Requires('manage', 'webhooks')
  @ApiOperation({ summary: 'One webhook' })
  @ApiWebhookId()
  @ApiTaggedResponse(AuditWebhookDto)
  async get(@Tenant() tenant: string, @PathParameter('id') id: string): Promise<Reply> {
    const webhook = await this.webhooks.get(tenant, id);
    return Reply.tagged(await this.webhooks.describe(webhook), etagOfRow(webhook));
  }

  @Patch('webhooks/:id')
  @ApiIfMatch('webhook')
  @Requires('manage', 'webhooks')
  @ApiOperation({ summary: 'Change, pause or rewind a webhook' })
  @ApiWebhookId()
  @ApiBody({ type: AuditWebhookChangeDto, examples: NO_CHANGE })
  @ApiTaggedResponse(AuditWebhookDto)
  async update(
    @PathParameter('id') id: string,
    @JsonBody(AuditWebhookChangeDto, INVALID) change: AuditWebhookChangeDto,
    @CallerAttribution() by: Attribution,
    @ViewerUrl() viewerUrl?: string,
  ): Promise<Reply> {
    const webhook = await this.webhooks.update(id, change, by, this.config.viewer ? viewerUrl : undefined);
    return Reply.tagged(await this.webhooks.describe(webhook), etagOfRow(webhook));
  }

  @Post('webhooks/:id/test')
  @Requires('manage', 'webhooks')
  @ApiOperation({ summary: 'Send a test event now, and tell what the receiver answered' })
  @ApiWebhookId()
  @HttpCode(200)
  @ApiOkResponse({ type: AuditWebhookTestDto })
  async test(
    // Unused, but reading it refuses a POST from another site's form.
    @JsonBody(undefined, { optional: true }) _body: unknown,
    @Tenant() tenant: string,
    @PathParameter('id') id: string,
  ): Promise<AuditWebhookTestDto> {
    return testWebhook({ config: this.config }, await this.webhooks.get(tenant, id));
  }

  @Post('webhooks/:id/rotate-secret')
  @ApiIfMatch('webhook')
  @Requires('manage', 'webhooks')
  @ApiOperation({ summary: 'Make a new signing secret. The old one signs too for a while' })
  @ApiWebhookId()
  @ApiBody({ type: AuditWebhookRotationDto, required: false })
  @HttpCode(200)
  @ApiTaggedResponse(AuditWebhookDto)
  @ApiFailure(409, 'Too many earlier secrets still sign', tooManySecrets())
  async rotateSecret(
    @PathParameter('id') id: string,
    @JsonBody(AuditWebhookRotationDto, { ...INVALID, optional: true }) rotation: AuditWebhookRotationDto,
    @CallerAttribution() by: Attribution,
  ): Promise<Reply> {
    const webhook = await this.webhooks.rotateSecret(id, overlapOf(rotation), by);
    const described = await this.webhooks.describe(webhook);
    return Reply.tagged({ ...described, secret: webhook.secret }, etagOfRow(webhook));
  }

  @Delete('webhooks/:id')
  @ApiIfMatch('webhook')
  @Requires('manage', 'webhooks')
  @ApiOperation({ summary: 'Delete a webhook' })
  @ApiWebhookId()
  @HttpCode(204)
  async remove(@PathParameter('id') id: string, @CallerAttribution() by: Attribution): Promise<void> {
    await this.webhooks.remove(id, by);
  }
}
