// What Nest's decorators store about a handler. Nest offers no way to read or extend most of it.
import {
  Controller,
  HttpCode,
  Next,
  Param,
  Post,
  RequestMethod,
  UseInterceptors,
  Version,
} from '@nestjs/common';
import { ModulesContainer, RouterModule } from '@nestjs/core';

/** What calls a handler. */
export type HandlerKind = 'http' | 'graphql' | 'rpc' | 'ws' | 'schedule' | 'queue';

/** The keys of `@UseInterceptors` and of a field resolver's middleware. */
const ENHANCERS = { interceptors: '__interceptors__', fieldMiddleware: 'graphql:field_resolver_middleware' };

/** The packages that set all but the last are optional, so their constants cannot be imported. */
const KIND_OF_KEY: [string, HandlerKind][] = [
  ['microservices:pattern', 'rpc'],
  ['websockets:message_mapping', 'ws'],
  ['graphql:resolver_type', 'graphql'],
  ['graphql:resolve_property', 'graphql'],
  ['graphql:resolve_reference', 'graphql'],
  ['SCHEDULER_TYPE', 'schedule'],
  ['bull:module_queue_process', 'queue'],
  ['method', 'http'],
];
/** How the key of an `@Args()` parameter starts. */
const GRAPHQL_ARGS = '3:';
/** How the key of a `@Next()` parameter starts. */
const NEXT = '2:';

interface Parameter {
  index: number;
  data?: unknown;
}

const read = <T>(key: string, target: object): T | undefined => Reflect.getMetadata(key, target) as T;

const parametersOf = (owner: object, name: string): Record<string, Parameter> | undefined =>
  Reflect.getMetadata('__routeArguments__', owner, name) as Record<string, Parameter> | undefined;

export function handlerKindOf(owner: object, name: string, method: object): HandlerKind | undefined {
  if (name === 'process' && Reflect.hasMetadata('bullmq:processor_metadata', owner)) return 'queue';
  return KIND_OF_KEY.find(([key]) => Reflect.hasMetadata(key, method))?.[1];
}

export const isController = (owner: object): boolean => Reflect.hasMetadata('__controller__', owner);
export const isGateway = (owner: object): boolean => Reflect.hasMetadata('websockets:is_gateway', owner);
export const isMutation = (method: object): boolean => read('graphql:resolver_type', method) === 'Mutation';
export const isField = (method: object): boolean => Reflect.hasMetadata('graphql:resolve_property', method);

/** Such as `Query` or `Mutation`. What resolves a field or a reference is a `Field`. */
export function operationOf(method: object): string {
  const type = read<string>('graphql:resolver_type', method) ?? '';
  return !isField(method) && ['Query', 'Mutation', 'Subscription'].includes(type) ? type : 'Field';
}

/** Whether a route's handler has a `@Next()` parameter. */
export const takesNext = (owner: object, name: string): boolean =>
  Object.keys(parametersOf(owner, name) ?? {}).some((key) => key.startsWith(NEXT));

/** What `@Version` or `@Controller` gives. A symbol is `VERSION_NEUTRAL`. */
export const versionOf = (target: object): string | symbol | (string | symbol)[] | undefined =>
  read('__version__', target);

export function hostsOf(controller: object): (string | RegExp)[] | undefined {
  const hosts = read<string | RegExp | (string | RegExp)[]>('host', controller);
  return hosts ? [hosts].flat() : undefined;
}

/** A resolver's `@Args()` parameters. Undefined if none of its parameters has a decorator. */
export function graphQlArgumentsOf(owner: object, name: string): Parameter[] | undefined {
  const all = parametersOf(owner, name);
  return all && Object.entries(all).flatMap(([key, each]) => (key.startsWith(GRAPHQL_ARGS) ? [each] : []));
}

/** Such as `POST` or `ALL`. Undefined for a method that is no route. */
export function httpMethodOf(handler: object): string | undefined {
  const method = read<RequestMethod>('method', handler);
  return method === undefined ? undefined : RequestMethod[method];
}

/** The paths given to `@Controller`, or to `@Get` and its like. */
export const declaredPathsOf = (target: object): string[] =>
  [read<string | string[]>('path', target) ?? ''].flat();

export interface Route {
  method: string;
  /** Below the controller's path. */
  path: string;
  /** The status of a success. */
  status: number;
}

/** What Nest's decorators say of a method; undefined if it is no route. */
export function routeOf(handler: object): Route | undefined {
  const method = httpMethodOf(handler);
  const [path = ''] = declaredPathsOf(handler);
  return method
    ? { method, path, status: read<number>('__httpCode__', handler) ?? (method === 'POST' ? 201 : 200) }
    : undefined;
}

/** Where `RouterModule` has mounted a module. */
export const mountOf = (modules: ModulesContainer, module: object): string =>
  read<string>(`__module_path__${modules.applicationId}`, module) ?? '';

const added = new WeakSet<object>();

/** Adds an enhancer to a class or a handler, in place of any that an earlier call added there. */
export function addEnhancer(
  kind: keyof typeof ENHANCERS,
  target: object,
  enhancer: object,
  place: 'first' | 'last',
): void {
  added.add(enhancer);
  const others = (read<object[]>(ENHANCERS[kind], target) ?? []).filter((each) => !added.has(each));
  const all = place === 'first' ? [enhancer, ...others] : [...others, enhancer];
  Reflect.defineMetadata(ENHANCERS[kind], all, target);
}

/** Applies Nest's decorators to a sample, and reads them back. */
export function metadataInternals(): Record<string, boolean> {
  @Controller({ path: 'books', host: 'shop.example' })
  @UseInterceptors({ intercept: (_context, next) => next.handle() })
  class Sample {
    @Post('lines') @Version('2') @HttpCode(204) add(this: void, @Param('id') id: string): string {
      return id;
    }
    pass(@Next() next: () => void): void {
      next();
    }
  }
  const { add } = Sample.prototype;
  const modules = new ModulesContainer();
  new RouterModule(modules, [{ path: '/shop', module: Sample }]);
  return {
    "@Controller's metadata": isController(Sample) && declaredPathsOf(Sample)[0] === 'books',
    "@Post's metadata": httpMethodOf(add) === 'POST' && declaredPathsOf(add)[0] === 'lines',
    "@HttpCode's metadata": routeOf(add)?.status === 204,
    "@Version's metadata": versionOf(add) === '2',
    "@Controller's host": hostsOf(Sample)?.[0] === 'shop.example',
    "@Next's metadata": takesNext(Sample, 'pass'),
    "@Param's metadata": Object.values(parametersOf(Sample, 'add') ?? {})[0]?.data === 'id',
    "@UseInterceptors's metadata": read<object[]>(ENHANCERS.interceptors, Sample)?.length === 1,
    "RouterModule's metadata": mountOf(modules, Sample) === '/shop',
  };
}
