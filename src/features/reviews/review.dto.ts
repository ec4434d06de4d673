import { IsInt, IsOptional, IsString, MaxLength, Min } from 'class-validator';
import { Integer, NullableInteger, NullableTime } from '../../nest/api-decorators.js';
import { ApiProperty, ApiPropertyOptional } from '../../nest/internals/openapi.js';
import { AuditPageDto } from '../events/index.js';
import { MAX_NOTE, type ReviewStatus } from './reviews.js';

export class AuditReviewRequestDto {
  @ApiProperty({ type: String, maxLength: MAX_NOTE, example: 'Two failed sign-ins, both explained' })
  @MaxLength(MAX_NOTE)
  @IsString()
  note!: string;

  @ApiPropertyOptional({
    type: 'integer',
    description: 'The last position that you saw. Default: the newest',
  })
  @IsOptional()
  @Min(0)
  @IsInt()
  through_seq?: number | null;
}

export class AuditReviewsDto extends AuditPageDto implements ReviewStatus {
  @Integer(42, "How many events come after the last review's end, less its own") unreviewed!: number;
  @Integer(100, 'Where the next review starts') from_seq!: number;
  @NullableInteger(141) newest_seq!: number | null;
  @Integer(0, 'How many events were purged before any review') purged!: number;
  @NullableTime() last_reviewed_at!: string | null;
  @NullableTime() due_at!: string | null;
  @ApiProperty({ type: Boolean }) overdue!: boolean;
}
