import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { ServiceLog } from '../../log/remote/service-log.js';
import { Anchors } from '../../log/verify/anchors/anchors.js';
import { Verifier } from '../../log/verify/verifier.js';
import { LogWriter } from '../../log/write/log-writer.js';
import { BackgroundVerification } from '../verification/index.js';
import { Dispatcher } from '../webhooks/index.js';
import { Meters, type MetricsRegistry, oldest } from './meters.js';

const COMMIT_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10];

/** The log's metrics, for Prometheus. None has a label: their route may be open to all, and must name no tenant or person. */
@Injectable()
export class AuditMetrics implements OnApplicationShutdown {
  private readonly registries = new Map<MetricsRegistry, Meters>();

  /** The local parts are all there, or all null. */
  constructor(
    @Inject(LogWriter) private readonly writer: LogWriter | null,
    @Inject(Anchors) private readonly anchors: Anchors,
    @Inject(Verifier) private readonly verifier: Verifier,
    @Inject(Dispatcher) private readonly dispatcher: Dispatcher,
    @Inject(BackgroundVerification) private readonly background: BackgroundVerification,
    @Inject(ServiceLog) private readonly service: ServiceLog | null,
  ) {}

  /**
   * Adds the metrics to a `prom-client` registry; none with `DB_AUDIT=none`. Applications may share a registry,
   * which then combines their values.
   */
  register(registry: MetricsRegistry): void {
    const writer = this.writer ?? this.service?.writer;
    if (!writer || this.registries.has(registry)) return;
    const meters = new Meters(registry);
    this.registries.set(registry, meters);
    meters.total('events_dropped_total', 'Buffered events lost', () => writer.buffer.dropped);
    if (this.writer) this.measureOwnLog(meters, this.writer);
    else if (this.service) this.measureClient(meters, this.service);
  }

  onApplicationShutdown(): void {
    for (const meters of this.registries.values()) meters.close();
  }

  private measureClient(meters: Meters, service: ServiceLog): void {
    // An unreadable spool must not fail the scrape of the host's other metrics.
    const count = (kind: 'spooled' | 'refused') => () =>
      service.backlog().then(
        (backlog) => backlog[kind],
        () => NaN,
      );
    meters.total('events_failed_total', 'Events whose commit failed', () => service.writer.failed);
    meters.gauge('spooled_events', 'Events in the spool that wait for the service', count('spooled'));
    meters.gauge('refused_events', 'Events that the service refused, kept in the spool', count('refused'));
  }

  private measureOwnLog(meters: Meters, writer: LogWriter): void {
    const { anchors, verifier, dispatcher, background } = this;
    const time = meters.histogram(
      'commit_duration_seconds',
      'Time to seal and store a commit',
      COMMIT_SECONDS,
    );
    let [stored, failed] = [0, 0];
    writer.queue.observers.add((commit) => {
      time.observe(commit.seconds);
      stored += commit.events;
      failed += commit.failed;
    });
    meters.total('events_stored_total', 'Events made durable', () => stored);
    meters.total('events_failed_total', 'Events whose commit failed', () => failed);
    meters.total('verifications_failed_total', 'Verifications that found damage', () => verifier.failures);
    meters.gauge('queue_depth', 'Events waiting for a commit, or in one', () => writer.queue.depth);
    meters.gauge('buffer_depth', 'Buffered events not yet stored', () => writer.buffer.depth);
    meters.gauge(
      'clock_skew_seconds',
      'How far the created_at of new events is ahead of the clock',
      () => writer.skew / 1000,
      Math.max,
    );
    meters.gauge(
      'webhook_lag_events',
      'Events that the slowest webhook is behind',
      () => dispatcher.lag,
      Math.max,
    );
    meters.gauge(
      'damaged_tenants',
      'Logs that the background checks or the anchors show to be damaged',
      () => new Set([...background.damaged, ...anchors.refused]).size,
    );
    meters.gauge(
      'last_verification_timestamp_seconds',
      'When the background checks last looked',
      () => background.verifiedAt / 1000,
      oldest,
    );
    meters.gauge(
      'anchors_unreachable',
      'Places for anchors that cannot be read or written',
      () => anchors.unreachable,
    );
    meters.gauge(
      'anchors_bad',
      'Forged or damaged objects among the newest anchors',
      () => anchors.listBad().length,
    );
    meters.gauge(
      'last_anchor_timestamp_seconds',
      'When the newest anchor was published',
      () =>
        Math.max(0, ...anchors.locations.map(({ newest }) => (newest ? Date.parse(newest.time) / 1000 : 0))),
      oldest,
    );
  }
}
