import { applyDecorators, Delete, Get, HttpCode, Inject, Patch, Post } from '@nestjs/common';
import { Requires } from '../../access/requires.js';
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
import { NotARead } from '../../nest/recorded-reads.js';
import { Reply } from '../../nest/respond.js';
import { etagOfRow } from '../../settings/etag.js';
import { tooMany } from '../../settings/setting-list.js';
import { ALERT_RULE } from './alert-rule.setting.js';
import { AlertRules, describeRule } from './alert-rules.js';
import {
  AuditAlertChangeDto,
  AuditAlertDefinitionDto,
  AuditAlertDto,
  AuditAlertListDto,
} from './alert.dto.js';
import { type AlertRule, READY_RULES } from './rule-definition.js';

const ApiRuleId = () =>
  applyDecorators(
    ApiParam({ name: 'id', type: String }),
    ApiFailure(404, 'No such rule', {
      code: 'not_found',
      message: 'This tenant has no alert rule with that id',
    }),
  );
const Change = () => JsonBody(AuditAlertChangeDto, { code: 'invalid_alert' });

const replyWith = (rule: AlertRule, status?: number): Reply =>
  Reply.tagged(describeRule(rule), etagOfRow(rule), status);

@ApiTags('Alerts')
@AuditController()
export class AuditAlertsController {
  constructor(@Inject(AlertRules) private readonly rules: AlertRules) {}

  @Post('alerts')
  @Requires('manage', 'read')
  @ApiOperation({ summary: 'Record audit_alert when so many matching events fall within a duration' })
  @ApiBody({ type: AuditAlertDefinitionDto })
  @ApiTaggedResponse(AuditAlertDto, ApiCreatedResponse)
  @ApiFailure(409, 'The tenant has too many rules', tooMany(ALERT_RULE))
  async create(@Change() change: AuditAlertChangeDto, @CallerAttribution() by: Attribution): Promise<Reply> {
    return replyWith(await this.rules.create(change, by), 201);
  }

  @Get('alerts')
  @Requires('inspect', 'read')
  @NotARead()
  @ApiOperation({ summary: "The tenant's alert rules, and some ready ones" })
  @ApiOkResponse({ type: AuditAlertListDto })
  async list(@Tenant() tenant: string): Promise<object> {
    return { data: (await this.rules.list(tenant)).map(describeRule), ready: READY_RULES };
  }

  @Get('alerts/:id')
  @Requires('inspect', 'read')
  @NotARead()
  @ApiOperation({ summary: 'One alert rule' })
  @ApiRuleId()
  @ApiTaggedResponse(AuditAlertDto)
  async get(@Tenant() tenant: string, @PathParameter('id') id: string): Promise<Reply> {
    return replyWith(await this.rules.get(tenant, id));
  }

  @Patch('alerts/:id')
  @ApiIfMatch('alert rule')
  @Requires('manage', 'read')
  @ApiOperation({ summary: 'Change an alert rule, or switch it on or off' })
  @ApiRuleId()
  @ApiBody({ type: AuditAlertChangeDto, examples: NO_CHANGE })
  @ApiTaggedResponse(AuditAlertDto)
  async update(
    @PathParameter('id') id: string,
    @Change() change: AuditAlertChangeDto,
    @CallerAttribution() by: Attribution,
  ): Promise<Reply> {
    return replyWith(await this.rules.update(id, change, by));
  }

  @Delete('alerts/:id')
  @ApiIfMatch('alert rule')
  @Requires('manage', 'read')
  @ApiOperation({ summary: 'Delete an alert rule' })
  @ApiRuleId()
  @HttpCode(204)
  async remove(@PathParameter('id') id: string, @CallerAttribution() by: Attribution): Promise<void> {
    await this.rules.remove(id, by);
  }
}
