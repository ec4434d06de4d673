import { applyDecorators } from '@nestjs/common';
import { NO_SUCH_EVENT } from '../event/errors.js';
import { PARAMETER_HELP } from '../event/query/filter-help.js';
import { ALIASES, DETAILS_PATH } from '../event/query/filter.js';
import {
  ApiExtraModels,
  ApiParam,
  ApiProperty,
  ApiQuery,
  ApiResponse,
  getSchemaPath,
} from './internals/openapi.js';

export const Integer = (example: number, description?: string) =>
  ApiProperty({ type: 'integer', example, description });

export const NullableInteger = (example: number, description?: string) =>
  ApiProperty({ type: 'integer', nullable: true, example, description });

export const NullableTime = (description?: string) =>
  ApiProperty({ type: String, format: 'date-time', nullable: true, description });

export class AuditErrorDto {
  @Integer(400) statusCode!: number;
  @ApiProperty({ type: String, example: 'invalid_filter' }) code!: string;
  @ApiProperty({ type: String, description: 'The cause and the remedy' }) message!: string;
}

export interface Failure {
  status: number;
  description: string;
  /** An error that the route really gives. An `AuditError` will do. */
  example?: { code: string; message: string };
}

const FAILURES = Symbol('failures');

export const failuresOf = (handler: object): Failure[] =>
  (Reflect.getMetadata(FAILURES, handler) ?? []) as Failure[];

/**
 * Documents one cause of an error. The causes of one status add up.
 * `AuditController` adds those that the guards, a body or an id imply.
 */
export function ApiFailure(
  status: number,
  description: string,
  example?: Failure['example'],
): MethodDecorator {
  return (target, name, descriptor) => {
    const handler = descriptor.value as object;
    const failures = [...failuresOf(handler), { status, description, example }];
    Reflect.defineMetadata(FAILURES, failures, handler);
    const causes = failures.filter((each) => each.status === status);
    const examples: Record<string, { summary: string; value: AuditErrorDto }> = {};
    for (const { description: summary, example: error } of causes)
      if (error)
        examples[error.code] ??= {
          summary,
          value: { statusCode: status, code: error.code, message: error.message },
        };
    ApiExtraModels(AuditErrorDto)(target, name, descriptor);
    ApiResponse({
      status,
      description: causes.map((each) => each.description).join('. Or: '),
      // With `type`, an error would get the media types of the route's success.
      content: { 'application/json': { schema: { $ref: getSchemaPath(AuditErrorDto) }, examples } },
    })(target, name, descriptor);
  };
}

export const ApiNoCheckpoint = (): MethodDecorator =>
  ApiFailure(404, 'The tenant has no events', {
    code: 'no_checkpoint',
    message: 'The tenant default has no events yet, and so no checkpoint',
  });

/** The example for a PATCH. One made of every field's example would overwrite them all. */
export const NO_CHANGE = {
  nothing: { summary: 'No change. Add the fields to change, which Schema lists', value: {} },
};

export const ApiEventId = (): MethodDecorator =>
  applyDecorators(
    ApiParam({ name: 'id', type: String, format: 'uuid' }),
    ApiFailure(404, 'No such event, or not yours', {
      code: 'not_found',
      message: `${NO_SUCH_EVENT}. Check the id and the tenant`,
    }),
  );

/** OpenAPI's way to write parameters whose names the caller chooses: each key of the object is sent as one. */
const FREE_NAMES = {
  style: 'form',
  explode: true,
  example: {},
  schema: { type: 'object', additionalProperties: { type: 'string' } },
} as const;

/** Documents the query parameters that a route reads. */
export function ApiParameters(names: string[]): MethodDecorator {
  return applyDecorators(
    ...names.map((name) => {
      const { description = '', type = 'string', enum: choices } = PARAMETER_HELP[name] ?? {};
      const also = ALIASES[name] ? ` Also spelled \`${ALIASES[name].join('`, `')}\`.` : '';
      return ApiQuery({
        name,
        required: false,
        description: description + also,
        ...(name === DETAILS_PATH ? FREE_NAMES : { schema: { type, enum: choices } }),
      });
    }),
  );
}
