import { IsInt, Max, Min, ValidateIf } from 'class-validator';
import { Integer, NullableInteger, NullableTime } from '../../nest/api-decorators.js';
import { EtagProperty } from '../../nest/api-etag.js';
import { ApiProperty } from '../../nest/internals/openapi.js';

const DAYS = { message: 'retention_days must be a whole number from 1 to 36500, or null to keep everything' };

export class AuditRetentionDto {
  @NullableInteger(365, 'Null keeps everything')
  @ValidateIf((dto: AuditRetentionDto) => dto.retention_days !== null)
  @IsInt(DAYS)
  @Min(1, DAYS)
  @Max(36_500, DAYS)
  retention_days!: number | null;
}

export class AuditPurgedDto {
  @Integer(1200) purged!: number;
}

export class AuditRetentionPreviewDto {
  @NullableInteger(365, 'The period that would be in force') retention_days!: number | null;
  @ApiProperty({ type: Boolean, description: 'While a legal hold lasts, nothing goes' }) held!: boolean;
  @Integer(150, 'How many events are due now') events!: number;
  @NullableTime('When the log took the first of them') oldest_at!: string | null;
  @NullableTime('When it took the last of them') newest_at!: string | null;
  @NullableTime('When the oldest of the other events falls due') next_due_at!: string | null;
  @NullableInteger(3600, 'Between clean-ups. Null if they are off') interval_seconds!: number | null;
  @EtagProperty() etag!: string;
}
