import { IsString } from 'class-validator';
import { NullableTime } from '../../nest/api-decorators.js';
import { ApiProperty } from '../../nest/internals/openapi.js';

export class AuditHoldRequestDto {
  @ApiProperty({
    type: String,
    maxLength: 2000,
    example: 'Case 2026-114',
    description: 'It is recorded for good',
  })
  @IsString()
  reason!: string;
}

export class AuditHoldDto {
  @ApiProperty({ type: Boolean })
  held!: boolean;

  @ApiProperty({ type: String, nullable: true, example: 'Case 2026-114' })
  reason!: string | null;

  @NullableTime()
  since!: string | null;
}
