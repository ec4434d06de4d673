import type { JsonObject } from '../../event/event.js';
import { NullableInteger } from '../../nest/api-decorators.js';
import { ApiProperty } from '../../nest/internals/openapi.js';

export class AuditStateDto {
  @ApiProperty({ type: Boolean, example: true }) exists!: boolean;
  @ApiProperty({ type: 'object', additionalProperties: true, nullable: true, example: { status: 'paid' } })
  state!: JsonObject | null;
  @ApiProperty({
    type: Boolean,
    description: 'False if a step is missing, purged or cut down, or may lie in a bulk or an erased event',
  })
  complete!: boolean;
  @NullableInteger(41, 'The last event applied') seq!: number | null;
}
