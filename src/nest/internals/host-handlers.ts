import {
  type ExecutionContext,
  Inject,
  Injectable,
  VERSION_NEUTRAL,
  type VersioningOptions,
} from '@nestjs/common';
import {
  ApplicationConfig,
  DiscoveryService,
  ExternalContextCreator,
  HttpAdapterHost,
  MetadataScanner,
  ModulesContainer,
} from '@nestjs/core';
import { ObservingGuard, onGuardRefusal, type RefusalListener } from './guard-refusals.js';
import { hostsOf, httpMethodOf, mountOf, takesNext, versionOf } from './handler-metadata.js';

export interface HostRoute {
  controller: { name: string };
  handler: object;
  /** The handler's name. */
  name: string;
  /** Such as `POST` or `ALL`. */
  method: string;
  /** The path that `RouterModule` gives the controller's module. */
  mount: string;
  /** Undefined for a route that serves any version. A symbol stands for a request that names none. */
  versions: (string | symbol)[] | undefined;
  /** Undefined for a route that serves any host. */
  hosts: (string | RegExp)[] | undefined;
  /** The handler can pass a request on to a later route. */
  passesOn: boolean;
}

/** The routes in the order of their declaration, and how the router chooses among them. */
export interface Routing {
  routes: HostRoute[];
  versioning: VersioningOptions | undefined;
  isFastify: boolean;
  /** The most specific route wins, and not the first. */
  bySpecificity: boolean;
}

/** What tells where `GraphQLModule` serves, among the options of any driver. */
interface GraphQlOptions {
  path?: string;
  subscriptions?: unknown;
  subscription?: unknown;
  installSubscriptionHandlers?: boolean;
}

/** Finds the host's handlers, and gets in front of them. */
@Injectable()
export class HostHandlers {
  private readonly discovery: DiscoveryService;

  constructor(
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ExternalContextCreator) private readonly creator: ExternalContextCreator,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
  ) {
    this.discovery = new DiscoveryService(modules);
  }

  routing(): Routing {
    const versioning = this.config.getVersioning();
    const isFastify = this.adapterHost.httpAdapter?.getType() === 'fastify';
    // Older versions of Nest have no such strategy.
    const bySpecificity = isFastify || this.config.getRouteResolutionStrategy?.() === 'specificity';
    return { routes: [...this.routes(versioning)], versioning, isFastify, bySpecificity };
  }

  /** Where each `GraphQLModule` serves, and whether it takes operations over sockets too. */
  graphQlEndpoints(): { path: string; hasSockets: boolean }[] {
    return [...this.modules.values()].flatMap(({ providers }) => {
      const options = providers.get('GqlModuleOptions')?.instance as GraphQlOptions | undefined;
      if (!options) return [];
      const { path = '/graphql', subscriptions, subscription, installSubscriptionHandlers } = options;
      return [{ path, hasSockets: [subscriptions, subscription, installSubscriptionHandlers].some(Boolean) }];
    });
  }

  private *routes(versioning: VersioningOptions | undefined): Generator<HostRoute> {
    const scanner = new MetadataScanner();
    for (const { metatype: controller, host } of this.discovery.getControllers()) {
      if (!controller || !host) continue;
      const prototype = controller.prototype as Record<string, object>;
      for (const name of scanner.getAllMethodNames(prototype)) {
        const handler = prototype[name] as object;
        const method = httpMethodOf(handler);
        if (!method) continue;
        const version =
          versioning && (versionOf(handler) || (versionOf(controller) ?? versioning.defaultVersion));
        yield {
          controller,
          handler,
          name,
          method,
          mount: mountOf(this.modules, host.metatype),
          versions: version && version !== VERSION_NEUTRAL ? [version].flat() : undefined,
          hosts: hostsOf(controller),
          passesOn: takesNext(controller, name),
        };
      }
    }
  }

  /** Every provider and controller. One that a factory makes has no `type`, and one not yet made no `instance`. */
  providers(): { type: unknown; instance: unknown }[] {
    return [...this.discovery.getProviders(), ...this.discovery.getControllers()].map((wrapper) => ({
      type: wrapper.inject ? undefined : wrapper.metatype,
      instance: wrapper.instance as unknown,
    }));
  }

  observeBeforeGuards(observe: (context: ExecutionContext) => void): void {
    this.config.getGlobalGuards().unshift(new ObservingGuard(observe));
  }

  onGuardRefusal(listener: RefusalListener): void {
    onGuardRefusal(this.creator, listener);
  }
}

export function handlerInternals(
  config: ApplicationConfig,
  modules: ModulesContainer,
): Record<string, boolean> {
  const guards = config.getGlobalGuards?.();
  const controllers = new DiscoveryService(modules).getControllers();
  return {
    "ApplicationConfig's own list of global guards":
      Array.isArray(guards) && guards === config.getGlobalGuards(),
    'ApplicationConfig.getVersioning()': typeof config.getVersioning === 'function',
    'InstanceWrapper.host': controllers.every(({ host }) => typeof host?.metatype === 'function'),
  };
}
