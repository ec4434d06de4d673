import { Delete, Get, HttpCode, Inject, Post } from '@nestjs/common';
import type { Grant } from '../../access/admin-or-self.guard.js';
import { Reauthenticator } from '../../access/reauthenticator.js';
import { Requires } from '../../access/requires.js';
import { AuditError } from '../../event/errors.js';
import type { Attribution } from '../../log/attribution.js';
import { ApiFailure } from '../../nest/api-decorators.js';
import { AuditController } from '../../nest/audit-controller.js';
import {
  ApiBody,
  ApiCreatedResponse,
  ApiOkResponse,
  ApiOperation,
  ApiParam,
  ApiTags,
} from '../../nest/internals/openapi.js';
import { CallerAttribution, CallerGrant, JsonBody, PathParameter, Tenant } from '../../nest/parameters.js';
import {
  type AuditApiKeyDto,
  AuditApiKeyListDto,
  AuditApiKeyRequestDto,
  AuditNewApiKeyDto,
} from './api-key.dto.js';
import type { ApiKey } from './api-key.setting.js';
import { ApiKeys, hasExpired } from './api-keys.js';
import { delegatedKey, requireMayRevoke } from './key-delegation.js';

/** Every purge's record carries a tenant's keys forward, revoked ones too, and must fit in one event. */
const MAX_KEYS = 5000;
const TOO_MANY = {
  code: 'too_many_keys',
  message: 'This tenant has made 5,000 API keys. Ask its operator to run auditcli api-keys create',
};
const NO_SUCH_KEY = {
  code: 'not_found',
  message: 'This tenant has no API key with that id. Check the id and the tenant',
};

function statusOf(key: ApiKey): AuditApiKeyDto['status'] {
  if (key.revoked_at) return 'revoked';
  if (hasExpired(key)) return 'expired';
  return key.refused ? 'refused' : 'active';
}

function describe(key: ApiKey): AuditApiKeyDto {
  const { id, roles, tenant, created_at } = key;
  const { name = null, email = null, expires_at = null, revoked_at = null, refused = null } = key;
  return {
    id,
    name,
    roles,
    tenant,
    email,
    status: statusOf(key),
    created_at,
    expires_at,
    revoked_at,
    refused,
  };
}

@ApiTags('API keys')
@AuditController()
export class AuditApiKeysController {
  constructor(
    @Inject(ApiKeys) private readonly keys: ApiKeys,
    @Inject(Reauthenticator) private readonly reauthenticator: Reauthenticator,
  ) {}

  @Post('api-keys')
  @Requires('manage')
  @ApiOperation({
    summary: 'Make an API key for your tenant',
    description: "Only an owner makes an owner's key, and a key that expires makes none that outlives it.",
  })
  @ApiBody({
    type: AuditApiKeyRequestDto,
    examples: {
      brief: {
        summary: 'A key for five minutes',
        value: { name: 'example', roles: ['writer'], expires_in: '5m' },
      },
    },
  })
  @ApiCreatedResponse({ type: AuditNewApiKeyDto })
  @ApiFailure(409, 'The tenant has too many keys', TOO_MANY)
  async create(
    @CallerGrant() grant: Grant,
    @JsonBody(AuditApiKeyRequestDto) body: AuditApiKeyRequestDto,
    @CallerAttribution() by: Attribution,
  ): Promise<AuditNewApiKeyDto> {
    const wanted = delegatedKey(grant, body);
    if ((await this.keys.stored(wanted.tenant)).length >= MAX_KEYS)
      throw new AuditError(409, TOO_MANY.code, TOO_MANY.message);
    // A body can take minutes to arrive, and the caller's own key may have ended meanwhile.
    await this.reauthenticator.recheck(grant);
    const made = await this.keys.create(wanted, by.actor, by.source);
    return { ...describe(made), key: made.key };
  }

  @Get('api-keys')
  @Requires('manage')
  @ApiOperation({ summary: "The tenant's API keys, oldest first, without their secrets" })
  @ApiOkResponse({ type: AuditApiKeyListDto })
  async list(@Tenant() tenant: string): Promise<AuditApiKeyListDto> {
    return { data: (await this.keys.list(tenant)).map(describe) };
  }

  @Delete('api-keys/:id')
  @Requires('manage')
  @ApiOperation({
    summary: 'Revoke an API key, at once and on every replica',
    description: "Only an owner revokes an owner's key. Revoking a key again changes nothing.",
  })
  @ApiParam({ name: 'id', type: String })
  @HttpCode(204)
  @ApiFailure(404, 'No such key in this tenant', NO_SUCH_KEY)
  async revoke(
    @CallerGrant() grant: Grant,
    @PathParameter('id') id: string,
    @CallerAttribution() by: Attribution,
  ): Promise<void> {
    const key = (await this.keys.stored(grant.scope.tenant)).find((each) => each.id === id);
    if (!key) throw new AuditError(404, NO_SUCH_KEY.code, NO_SUCH_KEY.message);
    requireMayRevoke(grant, key);
    await this.keys.revoke(key.id, by.actor, by.source, grant.scope.tenant);
  }
}
