import { PLAN_FEATURES } from '../../config/module-options.js';
import { ApiProperty, ApiPropertyOptional } from '../../nest/internals/openapi.js';

export class AuditCallerDto {
  @ApiProperty({ type: String, nullable: true }) id!: string | null;
  @ApiProperty({ type: String, nullable: true }) email!: string | null;
  @ApiProperty({ type: String, nullable: true }) name!: string | null;
  @ApiProperty({ type: String, example: 'default', description: 'The tenant of this request' })
  tenant!: string;
  @ApiProperty({ type: [String], example: ['admin'], description: 'Your roles in that tenant' })
  roles!: string[];
  @ApiProperty({
    type: 'object',
    additionalProperties: { type: 'array', items: { type: 'string' } },
    example: { default: ['admin'] },
  })
  tenants!: Record<string, string[]>;
  @ApiProperty({ enum: ['identify', 'append', 'read', 'inspect', 'manage'], isArray: true })
  permissions!: string[];
  @ApiProperty({ enum: PLAN_FEATURES, isArray: true, description: "What the tenant's plan allows" })
  features!: string[];
  @ApiPropertyOptional({
    type: Boolean,
    description: 'True on the service, which has the routes for API keys',
  })
  api_keys?: boolean;
  @ApiPropertyOptional({ type: Boolean, description: 'True if the service signed you in by OpenID Connect' })
  has_session?: boolean;
  @ApiPropertyOptional({
    type: Boolean,
    description: 'For a writer: whether anything was ever written to the tenant',
  })
  has_log?: boolean;
  @ApiPropertyOptional({
    type: 'object',
    properties: { expires_at: { type: 'string', format: 'date-time' } },
    description: 'Only under a viewer link',
  })
  link?: { expires_at: string };
}
