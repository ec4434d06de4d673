import { Integer, NullableInteger, NullableTime } from '../../nest/api-decorators.js';
import { ApiProperty, ApiPropertyOptional } from '../../nest/internals/openapi.js';

const Note = () =>
  ApiProperty({ type: String, description: 'A signed note: origin, size and root, then the signature' });
const Hashes = () => ApiProperty({ type: [String], description: 'RFC 6962 hashes, in base64' });

export class AuditProblemDto {
  @NullableInteger(41) seq!: number | null;
  @ApiPropertyOptional({ type: 'integer', description: 'Where a run of positions ends' }) last_seq?: number;
  @ApiProperty({ type: String, example: 'event_altered' }) code!: string;
  @ApiProperty({ type: String }) message!: string;
  @ApiPropertyOptional({ type: Boolean, description: 'A recorded break has acknowledged it' })
  acknowledged?: boolean;
}

export class AuditVerificationDto {
  @ApiProperty({ type: Boolean }) verified!: boolean;
  @Integer(42) checked!: number;
  @ApiProperty({ type: [AuditProblemDto], description: 'The first 1,000' }) problems!: AuditProblemDto[];
  @ApiPropertyOptional({ type: 'integer' }) more_problems?: number;
  @ApiPropertyOptional({
    type: String,
    description: 'Set if some anchors could not be read, and so were not compared',
  })
  anchor_message?: string;
}

export class AuditIntegrityStatusDto {
  @ApiProperty({ type: String, enum: ['ok', 'damaged', 'unchecked'] })
  status!: 'ok' | 'damaged' | 'unchecked';
  @NullableTime('When the background checks last looked') verified_at!: string | null;
  @ApiProperty({ type: 'integer', description: 'The tree size that they have reached' })
  verified_through!: number;
  @NullableTime("When the tenant's newest anchor was published") anchored_at!: string | null;
  @ApiProperty({ type: 'integer', description: 'The tree size in that anchor' }) anchored_through!: number;
  @ApiProperty({
    type: String,
    enum: ['ok', 'unreachable', 'none'],
    description: '`unreachable` if any anchor cannot be read or written; `none` if none is configured',
  })
  anchor_status!: 'ok' | 'unreachable' | 'none';
  @ApiProperty({ type: String, nullable: true, description: 'Why an anchor is unreachable' })
  anchor_message!: string | null;
  @ApiProperty({ type: [AuditProblemDto], description: 'The first few. `GET /audit/verify` lists them all' })
  problems!: AuditProblemDto[];
}

export class AuditEventVerdictDto {
  @ApiProperty({ type: Boolean }) available!: boolean;
  @ApiProperty({ type: Boolean }) verified!: boolean;
  @ApiProperty({ type: String }) message!: string;
}

export class AuditInclusionProofDto {
  @Integer(41) index!: number;
  @Integer(42) tree_size!: number;
  @Hashes() hashes!: string[];
  @Note() checkpoint!: string;
}

export class AuditConsistencyProofDto {
  @Integer(10) from!: number;
  @Integer(42) to!: number;
  @Hashes() hashes!: string[];
  @Note() checkpoint!: string;
}

export class AuditVerifierKeysDto {
  @ApiProperty({ type: [String], description: '`name+id+base64`, the current one first' }) keys!: string[];
}
