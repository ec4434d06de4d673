// Describes the log's routes in the metadata that @nestjs/swagger reads, without loading that package, which a host
// may lack. Decorators run as a module loads, and CommonJS has no top-level await, so only a `require` in a `try`
// could load it. Measured with version 12, which is an ES module, that fails under Jest on Node.js 20 and in esbuild's
// default CommonJS bundle, and esbuild does not follow `createRequire`: the routes would silently lose their description.
// Where it works, it costs every host about 0.3 s of CPU at start-up, whether or not it serves a document.
// The service, which does load the package, checks the keys at start-up, and the tests check the document.
import 'reflect-metadata';
import type * as Swagger from '@nestjs/swagger';

type Decorator = ClassDecorator & MethodDecorator;
type Parameter = { type?: unknown; isArray?: boolean; enum?: unknown };

function update<T>(key: string, change: (earlier: T | undefined) => T): Decorator {
  return (target: object, _name?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const owner = (descriptor?.value ?? target) as object;
    const earlier = Reflect.getMetadata(`swagger/${key}`, owner) as T | undefined;
    Reflect.defineMetadata(`swagger/${key}`, change(earlier), owner);
  };
}

const append = (key: string, items: unknown[]): Decorator =>
  update<unknown[]>(key, (earlier = []) => [...earlier, ...items]);
const merge = (key: string, fields: object): Decorator =>
  update<object>(key, (earlier) => ({ ...earlier, ...fields }));

const defined = (fields: object): object =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));

/** `[Thing]` is short for a list of things. */
function typeOf({ type, isArray }: Parameter): Parameter {
  if (!type || isArray) return { type, isArray };
  return Array.isArray(type) ? { type: type[0], isArray: true } : { type, isArray: false };
}

const enumType = (values: unknown): string =>
  (values as unknown[]).some((value) => typeof value === 'string') ? 'string' : 'number';

const parameter = (fields: object): MethodDecorator =>
  append('apiParameters', [{ name: '', required: true, ...defined(fields) }]);

export const ApiTags = (...tags: string[]): Decorator => append('apiUseTags', tags);
export const ApiProduces = (...types: string[]): Decorator => append('apiProduces', types);
export const ApiExtraModels = (...models: object[]): Decorator =>
  update<object[]>('apiExtraModels', (earlier = []) => [...new Set([...earlier, ...models])]);
export const ApiExcludeController = (): ClassDecorator => append('apiExcludeController', [true]);
export const ApiOperation = (options: Swagger.ApiOperationOptions): MethodDecorator =>
  merge('apiOperation', { summary: '', ...options });

export const ApiParam = (options: Swagger.ApiParamOptions): MethodDecorator =>
  parameter({ in: 'path', ...options });
export const ApiQuery = (options: Swagger.ApiQueryOptions): MethodDecorator =>
  parameter({ in: 'query', ...options });
export const ApiBody = (options: Swagger.ApiBodyOptions): MethodDecorator =>
  append('apiParameters', [
    { type: String, required: true, in: 'body', ...options, ...defined(typeOf(options as Parameter)) },
  ]);
export const ApiHeader = ({ name, description, required }: Swagger.ApiHeaderOptions): ClassDecorator =>
  append('apiHeaders', [{ name, in: 'header', description, required, schema: { type: 'string' } }]);

export function ApiResponse({ status = 'default', ...options }: Swagger.ApiResponseOptions): Decorator {
  return merge('apiResponse', { [status]: { description: '', ...options, ...typeOf(options as Parameter) } });
}

export const documentedStatuses = (handler: object): number[] =>
  Object.keys((Reflect.getMetadata('swagger/apiResponse', handler) ?? {}) as object).map(Number);

const withStatus =
  (status: number) =>
  (options: Swagger.ApiResponseNoStatusOptions = {}): Decorator =>
    ApiResponse({ ...options, status });

export const ApiOkResponse = withStatus(200);
export const ApiCreatedResponse = withStatus(201);

const NULL = { type: 'object', nullable: true, enum: [null] };
const PLAIN_TYPES: unknown[] = [String, Number, Boolean, Object, Date];

/** In OpenAPI 3.0, `nullable` widens only the `type` beside it: an `enum`, a `oneOf` or a `$ref` still refuses null. */
function allowNull(fields: Record<string, unknown>, owner: object): void {
  const { type, isArray } = fields;
  if (Array.isArray(fields.enum)) fields.enum = [...(fields.enum as unknown[]), null];
  if (typeof type === 'function' && !isArray && !PLAIN_TYPES.includes(type)) {
    ApiExtraModels(type)(owner.constructor);
    fields.oneOf = [{ $ref: getSchemaPath(type) }];
  }
  if (Array.isArray(fields.oneOf))
    Object.assign(fields, {
      type: Object,
      nullable: undefined,
      oneOf: [...(fields.oneOf as object[]), NULL],
    });
}

export function ApiProperty(options: Swagger.ApiPropertyOptions = {}): PropertyDecorator {
  const { enum: values } = options as Parameter;
  const fields: Record<string, unknown> = { ...options, ...typeOf(options) };
  if (values && fields.isArray)
    Object.assign(fields, {
      type: 'array',
      items: { type: enumType(values), enum: values },
      enum: undefined,
    });
  else if (values) fields.type ??= enumType(values);
  // Swagger takes a property with no type for a circular one, and drops the type beside `oneOf`.
  else if (fields.oneOf) fields.type ??= Object;
  return (target, name) => {
    if (fields.nullable) allowNull(fields, target);
    const listed = `:${String(name)}`;
    const list = update<string[]>('apiModelPropertiesArray', (names = []) => [
      ...new Set([...names, listed]),
    ]);
    list(target, name, {});
    const inherited = Reflect.getMetadata('swagger/apiModelProperties', target, name) as object | undefined;
    const property = { type: undefined, ...inherited, ...defined(fields) };
    Reflect.defineMetadata('swagger/apiModelProperties', property, target, name);
  };
}

export const ApiPropertyOptional = (options: Swagger.ApiPropertyOptions = {}): PropertyDecorator =>
  ApiProperty({ ...options, required: false } as Swagger.ApiPropertyOptions);

export const getSchemaPath = ({ name }: { name: string }): string => `#/components/schemas/${name}`;

const OWN = {
  ApiTags,
  ApiProduces,
  ApiExtraModels,
  ApiExcludeController,
  ApiOperation,
  ApiQuery,
  ApiHeader,
  ApiResponse,
  ApiProperty,
};

/** Whether each of Swagger's decorators still writes the keys that its counterpart here does. */
export function swaggerInternals(swagger: typeof Swagger): Record<string, boolean> {
  function keysOf(decorators: Record<keyof typeof OWN, unknown>, name: keyof typeof OWN): unknown[] {
    const decorate = (decorators[name] as (options: object) => (...where: unknown[]) => void)({ name });
    const target = class {};
    if (name === 'ApiProperty') decorate(target, name);
    else if (name === 'ApiHeader' || name === 'ApiExcludeController') decorate(target);
    else decorate({}, name, { value: target });
    return [
      ...(Reflect.getMetadataKeys(target) as unknown[]),
      ...(Reflect.getMetadataKeys(target, name) as unknown[]),
    ];
  }
  const agrees = (name: keyof typeof OWN): boolean =>
    keysOf(OWN, name).every((key) => keysOf(swagger, name).includes(key));
  return Object.fromEntries(
    (Object.keys(OWN) as (keyof typeof OWN)[]).map((name) => [`the metadata keys of @${name}`, agrees(name)]),
  );
}
