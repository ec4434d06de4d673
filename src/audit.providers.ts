import { type Abstract, Logger, type Provider } from '@nestjs/common';
import * as features from './features/index.js';
import { AUDIT_LOG, AuditLog } from './audit-log.js';
import { SERVICE_PARTS, type ServiceParts } from './audit.service.js';
import { Coverage } from './capture/index.js';
import { AUDIT_CONFIG, type AuditConfig, HOSTS_STORE, loadConfig } from './config/audit-config.js';
import { ignoredOptions } from './config/ignored-options.js';
import { AUDIT_OPTIONS, type AuditOptions } from './config/module-options.js';
import { AuditConfigError } from './event/errors.js';
import { ApiKeys } from './features/api-keys/index.js';
import { Holds } from './features/holds/index.js';
import { Purger } from './features/retention/index.js';
import { StartsJob } from './features/starts/index.js';
import { LogFollower } from './log/follow/log-follower.js';
import { LogIdentity } from './log/keys/identity.js';
import { SignedRows } from './log/keys/signed-rows.js';
import { openStore } from './log/open-store.js';
import { Describer } from './log/describer.js';
import { EventReader } from './log/read/event-reader.js';
import { ServiceLog } from './log/remote/service-log.js';
import { Anchors } from './log/verify/anchors/anchors.js';
import { Verifier } from './log/verify/verifier.js';
import { EventWriter } from './log/write/event-writer.js';
import { LogWriter } from './log/write/log-writer.js';
import type { FeatureDefinition } from './nest/feature.js';
import { HostApplication } from './nest/internals/host-application.js';
import { READ_RECORDER } from './nest/recorded-reads.js';
import { AUDIT_REPOSITORY, AuditRepository } from './repository/audit.repository.js';
import { describeStore } from './repository/store-target.js';
import { type Job, Jobs } from './runtime/jobs.js';
import { LOG_MESSAGES, type LogMessages } from './runtime/messages.js';
import { SettingsJob } from './settings/settings.job.js';
import { Settings } from './settings/settings.js';

export const FEATURES: FeatureDefinition<AuditLog>[] = Object.values(features);
export const SETTING_KINDS = FEATURES.flatMap(({ setting }) => setting ?? []);

export const AUDIT_RUNTIME = 'ANNAL_AUDIT_RUNTIME';
/** The provider of every feature's jobs. */
export const AUDIT_JOBS = 'ANNAL_AUDIT_JOBS';

/** What the module takes from the world outside. Tests put one in its place that stays in memory. */
export interface AuditRuntime {
  configure(options: AuditOptions): AuditConfig;
  /** False runs no job, and sets no timer. */
  timers: boolean;
}

export const DURABLE: AuditRuntime = { configure: (options) => loadConfig(options), timers: true };

/** From the options to the open log. A host may override the repository, under either of its tokens. */
export const LOG_PROVIDERS: Provider[] = [
  { provide: LOG_MESSAGES, useValue: new Logger('Annal') },
  {
    provide: AUDIT_CONFIG,
    inject: [AUDIT_RUNTIME, AUDIT_OPTIONS, LOG_MESSAGES, HostApplication],
    useFactory(runtime: AuditRuntime, options: AuditOptions, messages: LogMessages, host: HostApplication) {
      for (const warning of ignoredOptions(options)) messages.warn(warning);
      const override =
        host.findOverride(AuditRepository, AUDIT_REPOSITORY) ??
        host.findOverride(AUDIT_REPOSITORY, AUDIT_CONFIG);
      return {
        ...runtime.configure(options),
        ...(override && { ...HOSTS_STORE, repository: override.value }),
      };
    },
  },
  {
    provide: AUDIT_REPOSITORY,
    inject: [AUDIT_CONFIG, LOG_MESSAGES, HostApplication],
    useFactory(config: AuditConfig, messages: LogMessages, host: HostApplication) {
      if (!config.store) return config.repository ?? null;
      if ('connection' in config.store) host.closeMongooseLast();
      const reason = config.storeIsDefault ? ', the embedded store, as neither DB_AUDIT nor DB is set' : '';
      messages.log(`Recording to ${describeStore(config.store)}${reason}`);
      return openStore(config, true, messages, { isHost: true });
    },
  },
  { provide: AuditRepository, useExisting: AUDIT_REPOSITORY },
  {
    provide: AUDIT_LOG,
    inject: [AuditRepository, AUDIT_RUNTIME, AUDIT_CONFIG, LOG_MESSAGES],
    async useFactory(
      repository: AuditRepository | null,
      { timers }: AuditRuntime,
      config: AuditConfig,
      messages: LogMessages,
    ) {
      if (repository && config.remote)
        throw new AuditConfigError([
          'DB_AUDIT names a service, and there is a repository too. Keep one of them',
        ]);
      if (!repository) {
        if (!config.remote) messages.warn('The store is set to none: nothing is being audited');
        return null;
      }
      return AuditLog.start(repository, { config, messages, kinds: SETTING_KINDS, timers });
    },
  },
  {
    provide: ServiceLog,
    inject: [AUDIT_CONFIG, LOG_MESSAGES],
    useFactory: (config: AuditConfig, messages: LogMessages) =>
      config.remote ? new ServiceLog(config, config.remote, messages) : null,
  },
];

const fromLog = (provide: string | (new (...parts: never[]) => object), make: (log: AuditLog) => object) => ({
  provide,
  inject: [AUDIT_LOG],
  useFactory: (log: AuditLog | null) => log && make(log),
});

/** For a part that an application has whether the log is its own or a service's. */
const fromEither = (provide: string | Abstract<object>, make: (log: ServiceParts) => object) => ({
  provide,
  inject: [AUDIT_LOG, ServiceLog],
  useFactory: (own: AuditLog | null, remote: ServiceLog | null) => (own ? make(own) : remote && make(remote)),
});

const JOBS = [SettingsJob, ...FEATURES.flatMap(({ jobs = [] }) => jobs)];

/** The log's parts, and the features' services and jobs. Each is null with `DB_AUDIT=none`, and most with a service. */
export const PART_PROVIDERS = [
  fromEither(SERVICE_PARTS, (log) => log),
  fromEither(EventWriter, (log) => log.writer),
  fromEither(Jobs, (log) => log.jobs),
  fromLog(LogIdentity, (log) => log.identity),
  fromLog(SignedRows, (log) => log.signedRows),
  fromLog(EventReader, (log) => log.reader),
  fromLog(Describer, (log) => log.describer),
  fromLog(LogFollower, (log) => log.follower),
  fromLog(Anchors, (log) => log.anchors),
  fromLog(LogWriter, (log) => log.writer),
  fromLog(Settings, (log) => log.settings),
  fromLog(Verifier, (log) => log.verifier),
  fromLog(Holds, (log) => log.holds),
  fromLog(ApiKeys, (log) => log.apiKeys),
  fromLog(Purger, (log) => log.purger),
  fromLog(READ_RECORDER, (log) => log.reads),
  ...[...FEATURES.flatMap(({ services = [] }) => services), ...JOBS].map((Part) =>
    fromLog(Part, (log) => new Part(log)),
  ),
  {
    provide: StartsJob,
    inject: [SERVICE_PARTS, AUDIT_OPTIONS, Coverage],
    useFactory: (log: AuditLog | ServiceLog | null, options: AuditOptions, coverage: Coverage) =>
      log?.config.logStarts ? new StartsJob(log, options, () => coverage.list()) : null,
  },
  { provide: AUDIT_JOBS, inject: JOBS, useFactory: (...jobs: Job[]) => jobs },
];
