// The log's routes are a contract, which a host's global enhancers must not change. Nest runs global pipes on every
// parameter but the request and the response, custom ones included, and gives global interceptors every returned
// value. So Nest is handed a handler that takes only those two and returns nothing. That handler reads the
// parameters, calls the controller's method, and sends what it returns.
import { setImmediate } from 'node:timers';
import { SetMetadata, type Type } from '@nestjs/common';
import { searchOf } from '../access/admin-or-self.guard.js';
import type { AuditRequest } from '../config/module-options.js';
import { Parameters } from '../event/query/filter.js';
import { sendError } from './audit-exception.filter.js';
import { type Route, routeOf } from './internals/handler-metadata.js';
import { isRead, prepareRead, READ_RECORDER, type RecordsReads } from './recorded-reads.js';
import { Reply, sendJson, startResponse, takeResponse } from './respond.js';

/** One call of a route. */
export interface RouteCall {
  request: AuditRequest;
  response: object;
  query: Parameters;
  /** What to run once the controller's method has ended, or will not be called. */
  cleanUps: (() => void)[];
}

/** How one parameter of a controller's method is read from the request. */
export interface ParameterSource {
  read(call: RouteCall): unknown;
  /** The query parameters that the route takes. Any other is a 400. */
  queryNames?: string[];
  readsBody?: boolean;
}

const SOURCES = Symbol('parameter sources');

/** Like Nest's `createParamDecorator`, for the log's own controllers. No pipe sees the value. */
export function parameterFrom(source: ParameterSource): ParameterDecorator {
  return (target, name = '', index) => {
    const sources = [...sourcesOf(target, name)];
    sources[index] = source;
    Reflect.defineMetadata(SOURCES, sources, target, name);
  };
}

const sourcesOf = (prototype: object, name: string | symbol): ParameterSource[] =>
  (Reflect.getMetadata(SOURCES, prototype, name) ?? []) as ParameterSource[];

const PAGES = 'annal:pages';

/** Marks a controller of pages for a browser, which are no part of the API. They take any query, and show no events. */
export const BrowserPages = (): ClassDecorator => SetMetadata(PAGES, true);

const isPages = (controller: object): boolean => Reflect.hasMetadata(PAGES, controller);

/** The query string, read from the URL itself, whatever parser the host has. */
export function readQuery(controller: Type<object>, name: string, request: AuditRequest): Parameters {
  const allowed = sourcesOf(controller.prototype as object, name).flatMap((each) => each.queryNames ?? []);
  return new Parameters(isPages(controller) ? {} : searchOf(request), allowed);
}

export interface ControllerRoute extends Route {
  name: string;
  action: (...parameters: unknown[]) => unknown;
  sources: ParameterSource[];
}

/** A controller's routes, in the order of their methods. */
export function routesOf(controller: Type<object>): ControllerRoute[] {
  const prototype = controller.prototype as object;
  return Object.entries(Object.getOwnPropertyDescriptors(prototype)).flatMap(([name, { value }]) => {
    const action = value as ControllerRoute['action'] | undefined;
    const route = name !== 'constructor' && typeof action === 'function' && routeOf(action);
    return route ? [{ ...route, name, action, sources: sourcesOf(prototype, name) }] : [];
  });
}

/** The handler that Nest gets for a route. It reads parameters from left to right, so errors have a fixed order. */
export function handlerFor(controller: Type<object>, route: ControllerRoute) {
  const { name, action, sources, status } = route;
  const showsEvents = !isPages(controller) && isRead(route, action);
  return async function (
    this: { [READ_RECORDER]?: RecordsReads },
    request: AuditRequest,
    response: object,
  ): Promise<void> {
    // An interceptor that retries must not record or delete a second time.
    if (!takeResponse(response)) return;
    const cleanUps: RouteCall['cleanUps'] = [];
    try {
      const call = { request, response, query: readQuery(controller, name, request), cleanUps };
      const recorder = showsEvents ? this[READ_RECORDER] : undefined;
      const recordRead = recorder?.isOn ? await prepareRead(recorder, route, call) : undefined;
      const values: unknown[] = [];
      for (const source of sources) values.push(await source.read(call));
      const result = await action.apply(this, values);
      if (recordRead) await recordRead();
      if (result instanceof Reply) await result.send(response);
      else if (result === undefined) startResponse(response, status, {}).end();
      else sendJson(response, result, status);
    } catch (error) {
      // Until its stack is read, an error keeps the functions on it alive, and with them the parsed body.
      if (error instanceof Error) Reflect.get(error, 'stack');
      // Interceptors see the error first, as capture records its cause. What they make of it is not sent.
      setImmediate(() => sendError(response, error));
      throw error;
    } finally {
      for (const cleanUp of cleanUps) cleanUp();
    }
  };
}
