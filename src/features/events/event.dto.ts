import { Allow, IsArray, IsIn, IsInt, IsObject, IsOptional, IsString } from 'class-validator';
import { ACTOR_TYPES, type ActorType, MAX_RELATED, RESULTS, SEVERITIES } from '../../event/event.js';
import { NullableInteger } from '../../nest/api-decorators.js';
import { ApiProperty, ApiPropertyOptional } from '../../nest/internals/openapi.js';

const Text = (example: string, description?: string) =>
  ApiPropertyOptional({ type: String, example, description });
const Always = (example: string, description?: string) => ApiProperty({ type: String, example, description });
const ANY_OBJECT = { type: 'object', additionalProperties: true } as const;

export class AuditImpersonatorDto {
  @Text('7') id?: string;
  @Text('sam') name?: string;
  @Text('sam@example.org') email?: string;
}

export class AuditActorDto {
  @ApiPropertyOptional({
    enum: ACTOR_TYPES,
    description: 'Default `user` where an id, name or e-mail is given',
  })
  type?: ActorType;
  @Text('456') id?: string;
  @Text('alice') name?: string;
  @Text('alice@example.org') email?: string;
  @Text('cli') client_id?: string;
  @Text('9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08', 'SHA-256 hex, never the key')
  api_key_hash?: string;
  @ApiPropertyOptional({
    type: AuditImpersonatorDto,
    description: "Whoever really acted in the actor's name",
  })
  impersonator?: AuditImpersonatorDto;
}

export class AuditSourceDto {
  @Text('203.0.113.42') ip?: string;
  @Text('curl/8.5.0') user_agent?: string;
  @Text('b1c2') request_id?: string;
  @Text('4bf92f3577b34da6a3ce929d0e0e4736') trace_id?: string;
}

export class AuditRelatedResourceDto {
  @Always('customer') type!: string;
  @Always('7') id!: string;
  @Text('Acme') name?: string;
}

export class AuditResourceDto {
  @Text('vault') type?: string;
  @Text('789') id?: string;
  @Text('Production') name?: string;
  @Text('/vaults/:id/grants') route?: string;
  @Text('POST') method?: string;
  @ApiPropertyOptional({
    type: [AuditRelatedResourceDto],
    maxItems: MAX_RELATED,
    description: 'What else the event is about',
  })
  related?: AuditRelatedResourceDto[];
}

export class AuditChangesDto {
  @ApiPropertyOptional({ type: [String], example: ['level'], description: 'Default: the fields that differ' })
  fields?: string[];
  @ApiPropertyOptional({ ...ANY_OBJECT, nullable: true, example: { level: 'read' } }) before?: object | null;
  @ApiPropertyOptional({ ...ANY_OBJECT, nullable: true, example: { level: 'read_write' } }) after?:
    object | null;
}

/** The shape of a posted event. The finer rules, which every way in shares, are applied when it is drafted. */
export class CreateAuditEventDto {
  @Always('vault_access_granted') @IsString() event_type!: string;

  @ApiPropertyOptional({ type: String, format: 'uuid', description: 'Give one to make retries safe' })
  @IsOptional()
  @IsString()
  id?: string;

  @Text('vault', 'Default: from the catalogue') @IsOptional() @IsString() category?: string;

  @ApiPropertyOptional({ enum: SEVERITIES, description: 'Default: from the catalogue' })
  @IsOptional()
  @IsIn(SEVERITIES)
  severity?: string;

  @ApiPropertyOptional({ enum: RESULTS, description: 'Default: from `status`, else `success`' })
  @IsOptional()
  @IsIn(RESULTS)
  result?: string;

  @ApiPropertyOptional({ type: 'integer', example: 201, nullable: true })
  @IsOptional()
  @IsInt()
  status?: number;

  @ApiPropertyOptional({
    oneOf: [{ type: 'string' }, { type: 'number' }],
    example: '2026-03-02T09:15:00.120Z',
    description: 'ISO 8601, or Unix seconds or milliseconds. Default: now',
  })
  @Allow()
  event_time?: string;

  @ApiPropertyOptional({ type: AuditActorDto }) @IsOptional() @IsObject() actor?: AuditActorDto;
  @ApiPropertyOptional({ type: AuditSourceDto }) @IsOptional() @IsObject() source?: AuditSourceDto;
  @ApiPropertyOptional({ type: AuditResourceDto }) @IsOptional() @IsObject() resource?: AuditResourceDto;
  @ApiPropertyOptional({ ...ANY_OBJECT, example: { access_level: 'read_write' } })
  @IsOptional()
  @IsObject()
  details?: object;
  @ApiPropertyOptional({ type: AuditChangesDto, nullable: true })
  @IsOptional()
  @IsObject()
  changes?: AuditChangesDto;

  @ApiPropertyOptional({
    type: [String],
    example: [],
    description:
      'The fields that a client library filled in, such as `event_time` or `source.ip`. A replay of the id need not match them',
  })
  @IsOptional()
  @IsArray()
  filled?: string[];

  @ApiPropertyOptional({
    type: Boolean,
    example: false,
    description:
      'Set by a client library that has applied the schema of the type itself, before redaction. The details are then not checked again',
  })
  @IsOptional()
  checked?: boolean;
}

export class AuditIntegrityDto {
  @ApiProperty({ type: 'integer', enum: [1] }) v!: number;
  @ApiProperty({ type: String, description: "The leaf's hash in the tenant's Merkle tree" }) hash!: string;
  @ApiProperty({ type: String }) actor_hash!: string;
  @ApiProperty({ type: String }) content_hash!: string;
  @ApiProperty({ type: String, nullable: true, description: 'Null once erased' }) actor_salt!: string | null;
  @ApiProperty({ type: String, nullable: true, description: 'Null once erased' }) content_salt!:
    string | null;
}

export class AuditEventDto {
  @Always('019b3f0e-7c1a-7d52-9f3e-5a8c2b7d4e10') id!: string;
  @Always('default') tenant!: string;
  @ApiProperty({ type: 'integer', example: 41, description: "Position in the tenant's log, from 0" })
  seq!: number;
  @Always('vault_access_granted') event_type!: string;
  @Always('vault') category!: string;
  @ApiProperty({ enum: SEVERITIES }) severity!: string;
  @ApiProperty({ enum: RESULTS }) result!: string;
  @NullableInteger(201) status!: number | null;
  @Always('2026-03-02T09:15:00.120Z', 'When it happened') event_time!: string;
  @Always('2026-03-02T09:15:00.124Z', 'When the log took it') created_at!: string;
  @ApiProperty({ type: AuditActorDto }) actor!: AuditActorDto;
  @ApiProperty({ type: AuditSourceDto }) source!: AuditSourceDto;
  @ApiProperty({ type: AuditResourceDto }) resource!: AuditResourceDto;
  @ApiProperty({ ...ANY_OBJECT, example: { access_level: 'read_write' } }) details!: object;
  @ApiProperty({ type: AuditChangesDto, nullable: true }) changes!: AuditChangesDto | null;
  @ApiProperty({ type: String, nullable: true, example: 'billing-service' }) recorded_by!: string | null;
  @ApiProperty({ enum: ['actor', 'content'], isArray: true, example: [] }) erased!: string[];
  @ApiProperty({ type: AuditIntegrityDto }) integrity!: AuditIntegrityDto;
  @Text('alice granted access to vault Production', 'With `describe=true`') description?: string;
}

export class AuditEventTypeDto {
  @ApiProperty({ type: String, example: 'user_deleted' }) event_type!: string;
  @ApiProperty({ type: String, example: 'user' }) category!: string;
  @ApiProperty({ enum: SEVERITIES, example: 'critical' }) severity!: string;
  @ApiProperty({
    type: Object,
    oneOf: [{ type: 'string' }, { type: 'object', additionalProperties: { type: 'string' } }],
    example: '{actor} deleted {resource:user}',
    description: 'The sentence for a success, or one for each language',
  })
  message!: string | object;
  @ApiPropertyOptional({
    ...ANY_OBJECT,
    description: 'The JSON Schema of `details`, where its schema gives one',
  })
  schema?: object;
}

export class AuditCatalogueDto {
  @ApiProperty({ type: [AuditEventTypeDto] }) data!: AuditEventTypeDto[];
}
