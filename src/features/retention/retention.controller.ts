import { Delete, Get, Inject, Put } from '@nestjs/common';
import { Requires } from '../../access/requires.js';
import { badFilter, type Parameters } from '../../event/query/filter.js';
import type { Attribution } from '../../log/attribution.js';
import { ApiIfPurgingMatches, ApiTaggedResponse } from '../../nest/api-etag.js';
import { ApiFailure } from '../../nest/api-decorators.js';
import { AuditController } from '../../nest/audit-controller.js';
import { ApiBody, ApiOkResponse, ApiOperation, ApiQuery, ApiTags } from '../../nest/internals/openapi.js';
import { CallerAttribution, JsonBody, QueryParameters, Tenant } from '../../nest/parameters.js';
import { NotARead } from '../../nest/recorded-reads.js';
import { Reply } from '../../nest/respond.js';
import { underHold } from '../holds/index.js';
import { Purger } from './purger.js';
import { AuditPurgedDto, AuditRetentionDto, AuditRetentionPreviewDto } from './retention.dto.js';
import { RetentionPeriods } from './retention.js';

@ApiTags('Retention')
@AuditController()
export class AuditRetentionController {
  constructor(
    @Inject(RetentionPeriods) private readonly periods: RetentionPeriods,
    @Inject(Purger) private readonly purger: Purger,
  ) {}

  @Get('retention')
  @Requires('inspect', 'retention')
  @NotARead()
  @ApiOperation({ summary: "How long the tenant's events are kept" })
  @ApiTaggedResponse(AuditRetentionDto)
  async get(@Tenant() tenant: string): Promise<Reply> {
    const etag = await this.periods.etag(tenant);
    return Reply.tagged(await this.periods.get(tenant), etag);
  }

  @Get('retention/preview')
  @Requires('inspect', 'retention')
  @NotARead()
  @ApiOperation({
    summary: 'What a retention period would remove, and when',
    description: 'It removes nothing, and counts as if there were no legal hold.',
  })
  @ApiQuery({
    name: 'retention_days',
    type: String,
    required: false,
    description: 'A number of days, or `null` to keep everything. Default: the present period',
  })
  @ApiOkResponse({ type: AuditRetentionPreviewDto })
  preview(
    @Tenant() tenant: string,
    @QueryParameters(['retention_days']) query: Parameters,
  ): Promise<AuditRetentionPreviewDto> {
    const days = query.text('retention_days') === 'null' ? null : query.integer('retention_days', 1, 36_500);
    return this.periods.preview(tenant, days === undefined ? undefined : { retention_days: days });
  }

  @Put('retention')
  @Requires('manage', 'retention')
  @ApiOperation({ summary: "Set how long the tenant's events are kept" })
  @ApiIfPurgingMatches()
  @ApiBody({ type: AuditRetentionDto })
  @ApiTaggedResponse(AuditRetentionDto)
  set(
    @JsonBody(AuditRetentionDto) wanted: AuditRetentionDto,
    @CallerAttribution() by: Attribution,
  ): Promise<Reply> {
    return Reply.changed(by, (caller) => this.periods.set(wanted, caller));
  }

  @Delete()
  @Requires('manage', 'retention')
  @ApiOperation({
    summary: "Purge the tenant's oldest events",
    description: 'Never those within the minimum retention.',
  })
  @ApiQuery({
    name: 'before',
    type: String,
    description: 'By `created_at`: a duration back from now, such as `2y`, or a time',
  })
  @ApiIfPurgingMatches()
  @ApiOkResponse({ type: AuditPurgedDto })
  @ApiFailure(409, 'The tenant is under a legal hold', underHold('default', 'Case 2026-114'))
  async purge(
    @QueryParameters(['before']) query: Parameters,
    @CallerAttribution() by: Attribution,
  ): Promise<AuditPurgedDto> {
    const before = query.time('before') ?? badFilter('Give before, such as before=2y');
    this.periods.requireOldEnough(before);
    await this.periods.requireCurrent(by);
    return { purged: await this.purger.purge({ before, by }) };
  }
}
