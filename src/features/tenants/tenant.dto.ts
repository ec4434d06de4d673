import { NullableInteger } from '../../nest/api-decorators.js';
import { ApiProperty } from '../../nest/internals/openapi.js';
import { AuditPaginationDto } from '../events/index.js';

export class AuditTenantDto {
  @ApiProperty({ type: String, example: 'acme' }) tenant!: string;
  @NullableInteger(42, 'The events that it has ever had. Null unless you are its admin or auditor')
  size!: number | null;
  @ApiProperty({
    type: String,
    enum: ['ok', 'damaged', 'unchecked', null],
    nullable: true,
    description: '`ok` only if the background checks have covered every event. Null if you may not verify it',
  })
  status!: string | null;
  @NullableInteger(42, 'How many they have covered') verified_through!: number | null;
}

export class AuditTenantPageDto {
  @ApiProperty({ type: [AuditTenantDto] }) data!: AuditTenantDto[];
  @ApiProperty({ type: AuditPaginationDto }) pagination!: AuditPaginationDto;
}
