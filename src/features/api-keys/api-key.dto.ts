import {
  ArrayNotEmpty,
  IsArray,
  IsOptional,
  IsString,
  Matches,
  MaxLength,
  ValidateBy,
} from 'class-validator';
import { ROLES } from '../../access/permissions.js';
import { NullableTime } from '../../nest/api-decorators.js';
import { ApiProperty, ApiPropertyOptional } from '../../nest/internals/openapi.js';

const KEY_STATUSES = ['active', 'expired', 'revoked', 'refused'] as const;

const ROLE_LIST = `roles must be a list of one or more of ${ROLES.join(', ')}`;

export class AuditApiKeyRequestDto {
  @ApiProperty({ type: String, maxLength: 200, example: 'billing', description: 'What it is for' })
  @Matches(/^(?=.*\S)[^\p{Cc}\p{Cs}]{1,200}$/u, {
    message: 'name must be one line of text, of 1 to 200 characters, that says what the key is for',
  })
  name!: string;

  @ApiProperty({ enum: [...ROLES], isArray: true, example: ['writer'] })
  @IsString({ each: true, message: ROLE_LIST })
  @ArrayNotEmpty({ message: ROLE_LIST })
  @IsArray({ message: ROLE_LIST })
  roles!: string[];

  @ApiPropertyOptional({
    type: String,
    nullable: true,
    maxLength: 254,
    example: 'alice@example.org',
    description: 'The person it belongs to, whose own events it may read',
  })
  @IsOptional()
  @MaxLength(254)
  @Matches(/^[^\s@\p{Cc}\p{Cs}]+@[^\s@\p{Cc}\p{Cs}]+$/u, { message: 'email must be an e-mail address' })
  email?: string | null;

  @ApiPropertyOptional({
    oneOf: [{ type: 'string' }, { type: 'integer' }],
    nullable: true,
    example: '90d',
    description: 'A duration, or a count of seconds. Default: never, or when your own key expires',
  })
  @IsOptional()
  @ValidateBy(
    { name: 'isDuration', validator: { validate: (value) => ['string', 'number'].includes(typeof value) } },
    { message: 'expires_in must be a duration such as 90d, or a count of seconds' },
  )
  expires_in?: string | number | null;
}

export class AuditApiKeyDto {
  @ApiProperty({ type: String, example: 'key_0123456789ab' }) id!: string;
  @ApiProperty({ type: String, nullable: true, example: 'billing' }) name!: string | null;
  @ApiProperty({ enum: [...ROLES], isArray: true, example: ['writer'] }) roles!: string[];
  @ApiProperty({ type: String, example: 'default', description: '`*` is every tenant' }) tenant!: string;
  @ApiProperty({ type: String, nullable: true }) email!: string | null;
  @ApiProperty({ enum: [...KEY_STATUSES] }) status!: (typeof KEY_STATUSES)[number];
  @ApiProperty({ type: String, format: 'date-time' }) created_at!: string;
  @NullableTime() expires_at!: string | null;
  @NullableTime() revoked_at!: string | null;
  @ApiProperty({ type: String, nullable: true, description: 'Why the log does not confirm the key' })
  refused!: string | null;
}

export class AuditNewApiKeyDto extends AuditApiKeyDto {
  @ApiProperty({ type: String, description: 'The secret. It is shown this once' }) key!: string;
}

export class AuditApiKeyListDto {
  @ApiProperty({ type: [AuditApiKeyDto] }) data!: AuditApiKeyDto[];
}
