import {
  ArrayMaxSize,
  IsArray,
  IsBoolean,
  IsIn,
  IsInt,
  IsNotEmpty,
  IsObject,
  IsOptional,
  IsString,
  Min,
} from 'class-validator';
import { Integer } from '../../nest/api-decorators.js';
import { EtagProperty } from '../../nest/api-etag.js';
import { ApiProperty, ApiPropertyOptional } from '../../nest/internals/openapi.js';
import { IfGiven } from '../../nest/validate.js';
import { type Delivery, WEBHOOK_STATES } from './delivery/delivery-state.js';
import { FORMAT_NAMES, type FormatName } from './formats/webhook-formats.js';

const ANY_OBJECT = { type: 'object', additionalProperties: true } as const;

export class AuditWebhookChangeDto {
  @ApiPropertyOptional({
    type: String,
    example: 'https://siem.invalid/annal',
    description: 'Required for a new webhook',
  })
  @IfGiven(IsString())
  url?: string;

  @ApiPropertyOptional({
    type: [String],
    example: ['user_*'],
    description: 'Types or prefixes. Default: all',
  })
  @IfGiven(IsArray(), ArrayMaxSize(100), IsString({ each: true }), IsNotEmpty({ each: true }))
  events?: string[];

  @ApiPropertyOptional({
    ...ANY_OBJECT,
    example: { severity: 'warning,critical' },
    description: 'Any filter but those on time',
  })
  @IfGiven(IsObject())
  filters?: Record<string, unknown>;

  @ApiPropertyOptional({ enum: FORMAT_NAMES, default: 'standard' })
  @IfGiven(IsIn(FORMAT_NAMES))
  format?: FormatName;

  @ApiPropertyOptional({
    type: 'object',
    additionalProperties: { type: 'string' },
    description: 'They replace all earlier ones, and are never shown again',
  })
  @IfGiven(IsObject())
  headers?: Record<string, string>;

  @ApiPropertyOptional({
    type: String,
    nullable: true,
    example: null,
    description: 'Certificates as PEM, trusted instead of the public CAs',
  })
  @IsOptional()
  @IsString()
  ca?: string | null;

  @ApiPropertyOptional({
    type: String,
    nullable: true,
    example: null,
    description: "The name in the receiver's certificate, if not the URL's host",
  })
  @IsOptional()
  @IsString()
  server_name?: string | null;

  @ApiPropertyOptional({ type: Boolean, default: true, description: 'While false, events wait' })
  @IfGiven(IsBoolean())
  enabled?: boolean;

  @ApiPropertyOptional({
    type: 'integer',
    description: 'Deliver from after this position; `-1` is the beginning. Default: from now',
  })
  @IfGiven(IsInt(), Min(-1))
  after_seq?: number;

  @ApiPropertyOptional({
    type: String,
    example: 'https://audit.example.org/audit/ui',
    description: 'Where the `slack` format links to. Default: the viewer at the address of this request',
  })
  @IfGiven(IsString())
  viewer_url?: string;
}

export class AuditWebhookRotationDto {
  @ApiPropertyOptional({
    oneOf: [{ type: 'string' }, { type: 'integer' }],
    default: '24h',
    example: '24h',
    description: 'How long the old secret signs too: a duration of up to 30 days, or 0',
  })
  @IfGiven(IsNotEmpty())
  overlap?: string | number;
}

export class AuditWebhookTestDto {
  @ApiProperty({ type: Boolean }) delivered!: boolean;
  @ApiProperty({ type: 'integer', nullable: true, description: "The receiver's status, if it answered" })
  status!: number | null;
  @ApiProperty({ type: String, example: 'the receiver answered 200' }) message!: string;
}

const Shortfall = (description: string) =>
  ApiProperty({
    ...ANY_OBJECT,
    nullable: true,
    description: `\`{ at, seq, event_id, reason }\`: ${description}`,
  });

type Last<Name extends keyof Delivery> = NonNullable<Delivery[Name]> | null;

export class AuditWebhookDto {
  @ApiProperty({ type: String, example: 'wh_0123456789abcdef0123' }) id!: string;
  @ApiProperty({ type: String, description: 'A token in it shows as `[REDACTED]`' }) url!: string;
  @ApiProperty({ type: [String] }) events!: string[];
  @ApiProperty(ANY_OBJECT) filters!: Record<string, unknown>;
  @ApiProperty({ enum: FORMAT_NAMES }) format!: string;
  @ApiProperty({ type: [String] }) header_names!: string[];
  @ApiProperty({ type: String, nullable: true }) ca!: string | null;
  @ApiProperty({ type: String, nullable: true }) server_name!: string | null;
  @ApiProperty({ type: Boolean }) enabled!: boolean;
  @ApiProperty({ type: String, nullable: true }) viewer_url!: string | null;
  @ApiProperty({ type: String }) created_at!: string;
  @EtagProperty() etag!: string;
  @ApiProperty({ type: String, nullable: true, description: 'What is not understood in a stored filter' })
  warning!: string | null;
  @ApiProperty({ type: String, nullable: true, description: 'Until then a rotated secret signs too' })
  overlap_until!: string | null;
  @ApiProperty({
    enum: WEBHOOK_STATES,
    description: "`paused` by an admin, `disabled` by the receiver's 410",
  })
  state!: string;
  @ApiProperty({ type: String, nullable: true }) disabled_reason!: string | null;
  @Integer(41, 'Everything up to this position is done') cursor!: number;
  @Integer(0, 'The events that it has yet to send') lag!: number;
  @ApiProperty({
    type: Boolean,
    description: 'False while a long backlog is being counted: `lag` is then too high',
  })
  lag_exact!: boolean;
  @ApiProperty({ type: String, example: '9f86d081884c', description: 'Changes with the signing secret' })
  key_id!: string;
  @Integer(0, 'Failed attempts in a row') failures!: number;
  @ApiProperty({ ...ANY_OBJECT, nullable: true, description: '`{ at, message }`, until the next success' })
  last_error!: Last<'last_error'>;
  @ApiProperty({ type: String, nullable: true }) next_attempt_at!: string | null;
  @ApiProperty({ type: String, nullable: true }) last_delivered_at!: string | null;
  @ApiProperty({
    ...ANY_OBJECT,
    nullable: true,
    description: '`{ at, first, last }`: purged before delivery',
  })
  last_gap!: Last<'last_gap'>;
  @Shortfall('the last event that the receiver would not take') last_set_aside!: Last<'last_set_aside'>;
  @Shortfall('the last event that was sent without its content') last_cut_down!: Last<'last_cut_down'>;
  @ApiPropertyOptional({ type: String, description: 'The signing secret, only when it is made or rotated' })
  secret?: string;
}

export class AuditWebhookListDto {
  @ApiProperty({ type: [AuditWebhookDto] }) data!: AuditWebhookDto[];
}
