import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { join } from 'node:path';
import type { AuditOptions } from '../../config/module-options.js';
import { messageOf } from '../../event/errors.js';
import { type AuditEventInput, DEFAULT_TENANT } from '../../event/event.js';
import { newEventId } from '../../event/identifiers.js';
import { DAY, isoTime } from '../../event/time.js';
import { ROSTER_FOLDER } from '../../log/keys/git-ignore.js';
import type { EventWriter } from '../../log/write/event-writer.js';
import { waitAtMost } from '../../runtime/deadline.js';
import type { Job } from '../../runtime/jobs.js';
import type { LeaseStore } from '../../runtime/lease.js';
import { VERSION } from '../../runtime/version.js';
import type { LogParts } from '../log-parts.js';
import { FolderRoster, type Instance, type Roster, StoredRoster } from './roster.js';
import { coverageOf, type Handlers, settingsOf } from './start-details.js';
import {
  type MissingStop,
  STARTED,
  type StartedDetails,
  STOP_MISSING,
  STOPPED,
  type StoppedDetails,
} from './start-records.js';

export interface StartParts extends LogParts<'config' | 'messages' | 'jobs'> {
  writer: EventWriter;
  /** A service's client has none. */
  signedRows?: LeaseStore;
}

/** In milliseconds: how often a process signs in, and how long after that it counts as gone. */
const [HEARTBEAT, LAPSE] = [15_000, 60_000];
/** In milliseconds: how long the stop waits to come after the buffered events. An outage must not prolong shutdown. */
const BUFFER_WAIT = 1000;

const missingStopOf = ({ instance, host, started_at, last_seen_at }: Instance): MissingStop => ({
  instance,
  host,
  started_at,
  last_seen_at,
});

/** Whether a process of this machine has ended, which is then known without waiting for its entry to lapse. */
function hasEnded({ host, pid, started_at }: Instance): boolean {
  if (host !== hostname()) return false;
  // A container that restarts gives its process the same id again.
  if (pid === process.pid) return Date.parse(started_at) < Date.now() - process.uptime() * 1000;
  try {
    return !process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}

/** Records this process's start and stop, and those of others that ended with no stop. */
export class StartsJob implements Job {
  readonly failure = 'A start or a stop of audit logging is not recorded yet';
  readonly interval = HEARTBEAT;
  readonly runsBeforeSleep = true;
  private readonly self: StoppedDetails = {
    instance: randomUUID(),
    host: hostname(),
    started_at: isoTime(Date.now()),
  };
  private readonly roster: Roster;
  /** Oldest first. Each has its id, so that a retry cannot store it twice. */
  private readonly unwritten: AuditEventInput[] = [];
  private hasSignedIn = false;
  /** When this process last signed in, and since when it has done so without a break. */
  private seen = { at: -Infinity, since: Infinity };

  constructor(
    private readonly parts: StartParts,
    private readonly options: AuditOptions,
    private readonly handlers: () => Handlers,
  ) {
    const { signedRows, config, jobs } = parts;
    this.roster = signedRows
      ? new StoredRoster(signedRows)
      : new FolderRoster(join(config.dataDir, ROSTER_FOLDER));
    jobs.atShutdown('last', () => this.recordStop());
  }

  /** A damaged log must not keep the application from starting. The next runs try again. */
  async prepare(): Promise<void> {
    await this.run().catch((error: unknown) =>
      this.parts.messages.error(`${this.failure}: ${messageOf(error)}`),
    );
  }

  async run(): Promise<void> {
    await this.signIn();
    await this.write();
  }

  private async signIn(): Promise<void> {
    const now = Date.now();
    const since = performance.now() - this.seen.at < LAPSE ? this.seen.since : performance.now();
    // After an outage of the store, or a sleep, the others have not been able to sign in either.
    const mayJudge = !this.hasSignedIn || performance.now() - since >= LAPSE;
    const until = now + (this.parts.jobs.isAsleep ? DAY : LAPSE);
    const { gone, running } = await this.roster.signIn(
      { ...this.self, pid: process.pid, last_seen_at: isoTime(now), until },
      // A running replica waits for the lapse, so that a restart is the one to name the process that it replaces.
      (other) => (!this.hasSignedIn && hasEnded(other)) || (mayJudge && other.until < now),
    );
    this.seen = { at: performance.now(), since };
    const missing = gone.map(missingStopOf);
    const records = this.hasSignedIn
      ? missing.map((details) => ({ event_type: STOP_MISSING, details }))
      : [this.startRecord(missing, running)];
    this.hasSignedIn = true;
    this.unwritten.push(...records.map((record) => ({ ...record, id: newEventId() })));
  }

  private startRecord(missing_stops: MissingStop[], running: number): AuditEventInput {
    const { instance, host, started_at } = this.self;
    const details: StartedDetails = {
      instance,
      host,
      version: VERSION,
      settings: settingsOf(this.parts.config, this.options),
      coverage: coverageOf(this.handlers()),
      unclean: missing_stops.length > 0,
      missing_stops,
      running,
    };
    return {
      event_type: STARTED,
      event_time: started_at,
      severity: details.unclean ? 'warning' : 'info',
      details,
    };
  }

  private async write(): Promise<void> {
    const { writer } = this.parts;
    for (const record of [...this.unwritten]) {
      await writer.recordOwn(record, { tenant: DEFAULT_TENANT });
      this.unwritten.shift();
    }
  }

  /** If the stop cannot be recorded, the process stays in the roster, and the next start names it. */
  private async recordStop(): Promise<void> {
    if (!this.hasSignedIn) return;
    await waitAtMost(BUFFER_WAIT, Promise.resolve(this.parts.writer.buffer.idle?.()));
    this.unwritten.push({ event_type: STOPPED, details: this.self });
    await this.write();
    await this.roster.signOut(this.self.instance);
  }
}
