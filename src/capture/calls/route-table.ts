import { VERSION_NEUTRAL, VersioningType } from '@nestjs/common';
import { declaredPathsOf } from '../../nest/internals/handler-metadata.js';
import type { HostRoute, Routing } from '../../nest/internals/host-handlers.js';
import { joinPath } from '../../nest/platform/request-path.js';
import { compileRoute, type RoutePatterns } from './path-patterns.js';
import { acceptsHost, askedVersions, includes } from './route-selection.js';

/** One path of a handler. A URI version is in its template, and not among its `versions`. */
export interface TableRoute extends HostRoute, RoutePatterns {
  /** With any URI version and RouterModule path, but no global prefix. */
  template: string;
}

export const templatesOf = (controller: object, handler: object): string[] =>
  declaredPathsOf(controller).flatMap((base) => declaredPathsOf(handler).map((rest) => joinPath(base, rest)));

export const allows = (methods: string[], method: string): boolean =>
  methods.includes(method) ||
  methods.includes('ALL') ||
  methods.includes('*') ||
  (method === 'HEAD' && methods.includes('GET'));

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];

export const methodsOf = ({ method }: HostRoute): string[] => (method === 'ALL' ? METHODS : [method]);

/** Whether a route may be the one for a request. `paths` are the ways in which a router might read its path. */
export const mayServe = (route: TableRoute, method: string, paths: string[]): boolean =>
  allows([route.method], method) && paths.some((path) => route.loose.test(path));

function pathsOf(route: HostRoute, { versioning }: Routing): TableRoute[] {
  const inUri = versioning?.type === VersioningType.URI;
  const prefix = inUri && versioning.prefix !== false ? (versioning.prefix ?? 'v') : '';
  const bases = (inUri && route.versions) || [VERSION_NEUTRAL];
  return templatesOf(route.controller, route.handler).flatMap((declared) =>
    bases.map((version) => {
      const template = joinPath(typeof version === 'symbol' ? '' : prefix + version, route.mount, declared);
      return { ...route, ...compileRoute(template), template, versions: inUri ? undefined : route.versions };
    }),
  );
}

/** Sorts fixed text before a parameter, that before a wildcard, and a route for one version before one for all. */
function specificityOf({ template, versions }: TableRoute): string {
  const ranks = template.split('/').map((part) => (part.includes('*') ? 4 : part.includes(':') ? 3 : 2));
  return ranks.join('') + (versions ? 0 : 1);
}

/** The application's routes, in the order in which its router tries them. */
export class RouteTable {
  readonly routes: TableRoute[];

  constructor(private readonly routing: Routing) {
    this.routes = routing.routes.flatMap((route) => pathsOf(route, routing));
    if (routing.bySpecificity) this.routes.sort((a, b) => specificityOf(a).localeCompare(specificityOf(b)));
  }

  /** Those of some routes whose version and host the request asks for. */
  select(routes: TableRoute[], request: object): TableRoute[] {
    const hosted = routes.filter((route) => acceptsHost(route, request));
    if (!hosted.some(({ versions }) => versions)) return hosted;
    const asked = askedVersions(request, this.routing.versioning);
    if (!asked) return hosted.filter(({ versions }) => !versions || hosted.length === 1);
    const rankOf = ({ versions }: TableRoute): number =>
      versions ? asked.findIndex((each) => versions.some((version) => version === each)) : asked.length;
    const accepted = hosted.filter((route) => rankOf(route) >= 0);
    // Of several versions, Express takes the first route that has any, and Fastify the first version that has a route.
    const isOutranked = (route: TableRoute): boolean =>
      accepted.some((other) => other.template === route.template && rankOf(other) < rankOf(route));
    return this.routing.isFastify ? accepted.filter((route) => !isOutranked(route)) : accepted;
  }

  /** The route that answers a request that is meant for `route`: that one, unless an earlier one takes it. */
  answering(route: TableRoute, method: string, path: string): TableRoute {
    const takes = (other: TableRoute): boolean =>
      !other.passesOn && allows([other.method], method) && other.exact.test(path) && includes(other, route);
    return this.routes.find((other) => other === route || takes(other)) ?? route;
  }
}
