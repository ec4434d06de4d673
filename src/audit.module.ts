import {
  type DynamicModule,
  Inject,
  Module,
  type NestModule,
  type OnApplicationBootstrap,
  type Provider,
} from '@nestjs/common';
import { APP_INTERCEPTOR, DiscoveryModule } from '@nestjs/core';
import { AdminOrSelfGuard } from './access/admin-or-self.guard.js';
import { guardsBeforeLink, HostAuthenticationGuard } from './access/host-authentication.guard.js';
import { Reauthenticator } from './access/reauthenticator.js';
import { LinkAuthenticator } from './access/viewer-link.js';
import { AUDIT_LOG, type AuditLog } from './audit-log.js';
import {
  AUDIT_JOBS,
  AUDIT_RUNTIME,
  type AuditRuntime,
  DURABLE,
  FEATURES,
  LOG_PROVIDERS,
  PART_PROVIDERS,
} from './audit.providers.js';
import { AuditService } from './audit.service.js';
import {
  AuditCoverageController,
  AuditInterceptor,
  CAPTURE_PROVIDERS,
  CaptureService,
  runUnaudited,
} from './capture/index.js';
import { AUDIT_CONFIG, readMountPath } from './config/audit-config.js';
import { ignoredBesideFactory } from './config/ignored-options.js';
import {
  AUDIT_OPTIONS,
  type AuditModuleAsyncOptions,
  type AuditModuleOptions,
  type AuditMountOptions,
  type AuditOptions,
} from './config/module-options.js';
import { AuditConfigError } from './event/errors.js';
import {
  AuditAnalysisController,
  AuditEventsController,
  AuditIngestController,
  AuditStateController,
  IngestPolicy,
} from './features/events/index.js';
import { AuditHealthIndicator, AuditMetrics } from './features/monitoring/index.js';
import { StartsJob } from './features/starts/index.js';
import { ServiceLog } from './log/remote/service-log.js';
import { MOUNT_PATH, mountAt } from './nest/audit-controller.js';
import { BodyShield } from './nest/body-shield.js';
import { HostApplication } from './nest/internals/host-application.js';
import { markSkippable } from './nest/internals/interceptor-shortcut.js';
import { ApiExcludeController } from './nest/internals/openapi.js';
import { SkippedHandlerInterceptor } from './nest/skipped-handler.interceptor.js';
import { TrailingSlash } from './nest/trailing-slash.js';
import { AUDIT_REPOSITORY, AuditRepository } from './repository/audit.repository.js';
import { type Job, Jobs } from './runtime/jobs.js';
import { LOG_MESSAGES, type LogMessages } from './runtime/messages.js';

/** The first route is `POST /audit`, and the last `GET /audit/:id`, which would take any other for an event. */
const CONTROLLERS = [
  AuditIngestController,
  AuditAnalysisController,
  AuditCoverageController,
  ...FEATURES.flatMap(({ controllers = [] }) => controllers),
  AuditStateController,
  AuditEventsController,
];

export function assemble(
  { path, swagger = true, imports = [] }: AuditMountOptions,
  options: Provider,
  runtime = DURABLE,
): DynamicModule {
  const mount = readMountPath(path);
  const controllers = CONTROLLERS.map((controller) => mountAt(mount, controller));
  if (!swagger) for (const controller of controllers) ApiExcludeController()(controller);
  return {
    module: AuditModule,
    global: true,
    imports: [...imports, DiscoveryModule],
    controllers,
    providers: [
      options,
      { provide: AUDIT_RUNTIME, useValue: runtime },
      { provide: MOUNT_PATH, useValue: mount },
      { provide: APP_INTERCEPTOR, useExisting: AuditInterceptor },
      ...LOG_PROVIDERS,
      ...PART_PROVIDERS,
      ...FEATURES.flatMap(({ providers = [] }) => providers),
      HostApplication,
      AuditService,
      CaptureService,
      ...CAPTURE_PROVIDERS,
      AuditInterceptor,
      AdminOrSelfGuard,
      HostAuthenticationGuard,
      Reauthenticator,
      IngestPolicy,
      BodyShield,
      TrailingSlash,
    ],
    exports: [
      HostApplication,
      AuditService,
      AuditInterceptor,
      AdminOrSelfGuard,
      Reauthenticator,
      LinkAuthenticator,
      AuditRepository,
      AuditHealthIndicator,
      AuditMetrics,
      CaptureService,
      ...CAPTURE_PROVIDERS,
      AUDIT_REPOSITORY,
      AUDIT_OPTIONS,
      AUDIT_CONFIG,
      AUDIT_LOG,
      ServiceLog,
      LOG_MESSAGES,
      ...PART_PROVIDERS.map(({ provide }) => provide),
    ],
  };
}

const tooLate = (option: keyof AuditMountOptions): Error =>
  new AuditConfigError([
    `option ${option}: routes are made before useFactory runs. Put it beside useFactory`,
  ]);

/** The audit log. Import it once, in the root module; `AuditService` can then be injected anywhere. */
@Module({})
export class AuditModule implements NestModule, OnApplicationBootstrap {
  constructor(
    @Inject(CaptureService) private readonly capture: CaptureService,
    @Inject(AuditInterceptor) private readonly interceptor: AuditInterceptor,
    @Inject(HostApplication) private readonly host: HostApplication,
    @Inject(AUDIT_RUNTIME) private readonly runtime: AuditRuntime,
    @Inject(AUDIT_LOG) private readonly log: AuditLog | null,
    @Inject(AUDIT_JOBS) private readonly jobs: Job[],
    @Inject(Jobs) private readonly runner: Jobs | null,
    @Inject(StartsJob) private readonly starts: StartsJob | null,
  ) {}

  static forRoot(options: AuditModuleOptions = {}): DynamicModule {
    // A factory, because Nest would otherwise serialise the options, a DataSource and all, to name the module.
    return assemble(options, { provide: AUDIT_OPTIONS, useFactory: () => options });
  }

  static forRootAsync(options: AuditModuleAsyncOptions): DynamicModule {
    const useFactory = async (messages: LogMessages, ...dependencies: never[]): Promise<AuditOptions> => {
      for (const warning of ignoredBesideFactory(options)) messages.warn(warning);
      const made: AuditModuleOptions = await options.useFactory(...dependencies);
      if (made.path !== undefined && readMountPath(made.path) !== readMountPath(options.path))
        throw tooLate('path');
      if (made.swagger !== undefined && made.swagger !== (options.swagger ?? true)) throw tooLate('swagger');
      return { ...made, guards: [...(options.guards ?? []), ...(made.guards ?? [])] };
    };
    const inject = [LOG_MESSAGES, ...(options.inject ?? [])];
    return assemble(options, { provide: AUDIT_OPTIONS, inject, useFactory });
  }

  configure(): void {
    this.capture.install();
    this.host.runFirst(markSkippable(new SkippedHandlerInterceptor()));
    this.host.runLast(this.interceptor);
    this.host.takeShortcut(runUnaudited);
    this.host.skipGuards(guardsBeforeLink);
  }

  async onApplicationBootstrap(): Promise<void> {
    const { log } = this;
    try {
      if (this.starts) await (this.runtime.timers ? this.runner?.start(this.starts) : this.starts.prepare());
      if (log && this.runtime.timers) for (const job of this.jobs) await log.jobs.start(job);
    } catch (error) {
      await log?.close();
      throw error;
    }
  }
}
