import { useEffect, useState } from 'preact/hooks';
import { isObject } from '../../event/event.js';
import type { AuditIntegrityStatusDto } from '../../features/verification/integrity.dto.js';
import { type Me, unreadable } from '../api.js';
import { zonedClock } from '../format.js';
import { type Session, useSession } from '../hooks.js';
import { type Check, has } from './check.js';
import { failedChecks, failedReports } from './kept-warnings.js';
import { recall } from './memory.js';
import { checkLatest, type Findings } from './run-checks.js';
import { type Shape, type Source, sourceOf } from './source.js';
import { type Evidence, type Report, type Verdict, verdictOf } from './verdict.js';

const STATUS: Shape = ({ status, problems }) => typeof status === 'string' && Array.isArray(problems);
const REPORT: Shape = ({ verified, checked, problems }) =>
  typeof verified === 'boolean' && typeof checked === 'number' && Array.isArray(problems);

const isWarning = ({ checks }: Findings): boolean => has(checks, 'failed') || has(checks, 'changed');

/** Gathers the evidence on one tenant's log, for every part of the page that speaks of it. */
class Monitor {
  evidence: Evidence = { events: {} };
  readonly listeners = new Set<(evidence: Evidence) => void>();
  readonly tenant: string;
  /** On the page that shows the checkpoint. Elsewhere the browser only compares it with one that it remembers. */
  showsCheckpoint = false;
  private readonly source: Source;
  private readonly mayAsk: boolean;
  private rounds = 0;
  private latest = Promise.resolve();
  /** A report waits here for the round that follows it, so that it never stands beside older evidence. */
  private waiting: Partial<Evidence> = {};

  constructor(private readonly session: Session) {
    this.source = sourceOf(session);
    this.tenant = this.source.me.tenant;
    // A caller who may not ask does not, as that is a refusal.
    this.mayAsk = session.me.permissions.includes('inspect') && session.me.features.includes('verify');
    if (this.mayAsk)
      this.update({ report: failedReports.get(this.tenant), own: failedChecks.get(this.tenant) });
  }

  /** Resolves once the evidence is no older than this call. */
  readonly refresh = (): Promise<void> => {
    if (this.mayAsk) this.latest = this.gather(++this.rounds);
    return this.latest;
  };

  async verify(): Promise<void> {
    this.dropPassedReport();
    try {
      const answer = await this.session.api.json<unknown>('/verify');
      if (!isObject(answer) || !REPORT(answer)) unreadable();
      const report = { ...answer, at: new Date().toISOString() } as Report;
      failedReports.set(this.tenant, report.verified ? undefined : { ...report, anchor_message: undefined });
      this.waiting = { report, reportError: undefined };
    } catch (error) {
      this.waiting = { reportError: error as Error };
    }
    await this.refresh();
  }

  /** Takes in what only this browser found wrong with an event; nothing, once the event passes. */
  noteEvent(id: string, failures: Check[]): void {
    if (this.mayAsk) this.update({ events: { ...this.evidence.events, [id]: failures } });
  }

  /** The reader has accepted the log as it is now, so what was found of its earlier state no longer counts. */
  restart(): void {
    this.dropPassedReport();
    this.update({ own: undefined });
    void this.refresh();
  }

  private dropPassedReport(): void {
    if (this.evidence.report?.verified) this.update({ report: undefined });
  }

  private async gather(round: number): Promise<void> {
    const { source, showsCheckpoint } = this;
    const [status, own] = await Promise.all([
      source.get<AuditIntegrityStatusDto>('/integrity', STATUS).then(
        (answer) => ({ status: answer, statusError: undefined }),
        (statusError: Error) => ({ statusError }),
      ),
      showsCheckpoint || this.evidence.own || recall(this.tenant)
        ? checkLatest({ ...source, isReadOnly: !showsCheckpoint })
        : undefined,
    ]);
    if (round !== this.rounds) return this.latest;
    // A request that fails must not take a warning off the screen.
    const last = this.evidence.own;
    const keepsLast =
      last && isWarning(last) && own && has(own.checks, 'unchecked') && !has(own.checks, 'failed');
    this.update({ ...status, own: keepsLast ? last : own, ...this.waiting });
    this.waiting = {};
  }

  private update(change: Partial<Evidence>): void {
    this.evidence = { ...this.evidence, ...change };
    if ('own' in change)
      failedChecks.set(this.tenant, change.own && isWarning(change.own) ? change.own : undefined);
    for (const listener of this.listeners) listener(this.evidence);
  }
}

/** Each sign-in, and each choice of a tenant, loads a new `Me`. */
const monitors = new WeakMap<Me, Monitor>();

export function useVerdict(): { monitor: Monitor; evidence: Evidence; verdict: Verdict } {
  const session = useSession();
  const monitor = monitors.get(session.me) ?? new Monitor(session);
  monitors.set(session.me, monitor);
  const [, show] = useState(monitor.evidence);
  useEffect(() => {
    monitor.listeners.add(show);
    show(monitor.evidence);
    return () => void monitor.listeners.delete(show);
  }, [monitor]);
  const { evidence, tenant } = monitor;
  return {
    monitor,
    evidence,
    verdict: verdictOf(evidence, tenant, (time) => zonedClock(time, session.isLocalTime)),
  };
}
