import { Inject, Injectable, type NestInterceptor } from '@nestjs/common';
import { ApplicationConfig, ExternalContextCreator, ModuleRef, ModulesContainer } from '@nestjs/core';
import { checkNestInternals } from './check.js';
import { type GuardSkipper, skipGuards } from './guard-refusals.js';
import { type Shortcut, takeShortcut } from './interceptor-shortcut.js';
import version from './nest-version.cjs';

/** Nest 10 shuts modules down in the order in which it started them, the furthest first. Later ones reverse it. */
const closesFurthestFirst = (): boolean => version.nestVersion().startsWith('10.');

/** What the module needs of the application around it, and Nest has no public API for. */
@Injectable()
export class HostApplication {
  constructor(
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ExternalContextCreator) private readonly creator: ExternalContextCreator,
  ) {
    checkNestInternals(config, modules, creator);
    if (closesFurthestFirst()) this.closeLogAndDatabasesLast();
  }

  /** Read it for each request: a host sets it after the providers are built. */
  get globalPrefix(): string {
    return this.config.getGlobalPrefix();
  }

  /** Every module's `ModuleRef`, each of which can build a class from that module's providers. */
  moduleRefs(): ModuleRef[] {
    return [...this.modules.values()].map((module) => module.getProviderByKey<ModuleRef>(ModuleRef).instance);
  }

  /**
   * What a test has put in the place of a provider, whose own definition injects `first` before all else. `value` is
   * null unless the override is a `useValue`, as no other has been built yet.
   */
  findOverride(token: string | (abstract new () => object), first: string): { value: unknown } | undefined {
    const owner = [...this.modules.values()].find(({ providers }) => providers.has(first));
    const wrapper = owner?.providers.get(token);
    if (!wrapper || wrapper.inject?.[0] === first) return undefined;
    return { value: wrapper.metatype ? null : wrapper.instance };
  }

  /** Adds a global interceptor outside all of the host's. */
  runFirst(interceptor: NestInterceptor): void {
    this.config.getGlobalInterceptors().unshift(interceptor);
  }

  /** Makes a global interceptor the innermost, so that it sees a handler's result before another wraps it. */
  runLast(interceptor: NestInterceptor): void {
    const interceptors = this.config.getGlobalInterceptors();
    const at = interceptors.indexOf(interceptor);
    if (at >= 0) interceptors.push(...interceptors.splice(at, 1));
  }

  skipGuards(skipper: GuardSkipper): void {
    skipGuards(this.creator, skipper);
  }

  /** For the routes that have none of the host's interceptors. */
  takeShortcut(shortcut: Shortcut): void {
    takeShortcut(this.creator, shortcut);
  }

  /**
   * Nest shuts modules down from the nearest to the furthest, and global ones in the reverse of their listing.
   * A module of @nestjs/mongoose does nothing then but close its connection, so it can safely go last.
   */
  closeMongooseLast(): void {
    if (closesFurthestFirst()) return;
    for (const module of this.modules.values())
      if (module.providers.has('MongooseConnectionName')) module.distance = Infinity;
  }

  /** Otherwise the log would close before the host's last events, and the host's database before its outbox is empty. */
  private closeLogAndDatabasesLast(): void {
    for (const module of this.modules.values()) {
      const { providers } = module;
      if (providers.has(HostApplication)) module.distance = -1;
      if (providers.has('TypeOrmModuleOptions') || providers.has('MongooseConnectionName'))
        module.distance = -2;
    }
  }
}
