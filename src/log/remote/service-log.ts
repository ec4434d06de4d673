import { join } from 'node:path';
import { ServiceRefusedError } from '../../client/connection.js';
import { RemoteLog } from '../../client/remote-log.js';
import type { AuditConfig } from '../../config/audit-config.js';
import type { RemoteConfig } from '../../config/remote-config.js';
import { AuditConfigError, messageOf } from '../../event/errors.js';
import { type Job, Jobs } from '../../runtime/jobs.js';
import { type LogMessages, ReportOnce } from '../../runtime/messages.js';
import { outsideRequests } from '../ambient.js';
import { ignoreDataFolder, SPOOL_FOLDER } from '../keys/git-ignore.js';
import { Describer } from '../describer.js';
import { clientProblems } from './client-problems.js';
import { ServiceReader } from './service-reader.js';
import { ServiceWriter } from './service-writer.js';

/** What is held up on the way to a service. */
export interface Backlog {
  /** Events in the spool that wait for the service. */
  spooled: number;
  /** Events that the service refused, and that are still kept in the spool's folder. */
  refused: number;
  /** Events lost since start-up, because the spool did not take them. */
  dropped: number;
}

/** In milliseconds: how long a refusal of the key stands without asking again. The service records each attempt. */
const REFUSAL_LASTS = 30_000;
const NO_WRITER =
  'AUDIT_API_KEY lacks the role writer. The service will refuse notices such as audit_events_dropped and ' +
  "audit_refusals_folded, and a failed sign-in will not reach its tenant's log. Use a key with that role";

/** The parts of an application whose log is kept by an Annal service. As a provider, it is null for any other. */
export class ServiceLog {
  readonly jobs: Jobs;
  readonly writer: ServiceWriter;
  readonly reader: ServiceReader;
  readonly describer: Describer;
  private readonly remote: RemoteLog;
  private readonly problems: ReportOnce;
  private refusal: { problem: string; until: number } | undefined;
  private isStarted = false;
  private closing: Promise<void> | undefined;

  /** It waits for nothing, so that an application starts while the service is down. */
  constructor(
    readonly config: AuditConfig,
    { url, apiKey, spoolBytes }: RemoteConfig,
    readonly messages: LogMessages,
  ) {
    const problems = clientProblems(config);
    if (problems.length > 0) throw new AuditConfigError(problems);
    if (config.logReads)
      messages.warn(
        'AUDIT_LOG_READS (option logReads) does nothing here: the audit service records reads. Set it there',
      );
    const spool = { folder: join(config.dataDir, SPOOL_FOLDER), maxBytes: spoolBytes };
    const timeouts = { write: config.writeDeadline, query: config.timeouts.query };
    messages.log(`Recording to the audit service at ${url.href}, with the spool ${spool.folder}`);
    this.remote = new RemoteLog({ url, apiKey, spool, timeouts }, messages);
    ignoreDataFolder(config, messages);
    this.problems = new ReportOnce(messages);
    this.jobs = new Jobs(undefined, messages, config.writeDeadline * 2 + 1000, config.sleepAfter);
    this.writer = new ServiceWriter(this.remote, this);
    this.reader = new ServiceReader(this.remote);
    this.describer = new Describer(this);
    this.remote.onWrite = () => {
      this.start();
      this.jobs.noteActivity();
    };
  }

  onApplicationBootstrap(): void {
    this.start();
  }

  /** Starts the background work. The first write does too, since a testing module that is only compiled never boots. */
  private start(): void {
    if (this.isStarted) return;
    this.isStarted = true;
    outsideRequests(() => {
      this.remote.spool?.start();
      void this.jobs.start(this.writer.buffer);
      void this.jobs.start(this.firstContact());
    });
  }

  /** Asks the service whether it is there and takes this key's events. Resolves to why not, or to undefined. */
  async findProblem(signal?: AbortSignal): Promise<string | undefined> {
    if (this.refusal && this.refusal.until > performance.now()) return this.refusal.problem;
    try {
      const { permissions, roles, tenant } = await this.writer.askAboutKey(undefined, signal);
      if (!permissions.includes('append'))
        return `AUDIT_API_KEY may not write to the tenant ${tenant}. Use a key with the role writer`;
      if (!roles.includes('writer')) this.problems.report(NO_WRITER);
      return undefined;
    } catch (error) {
      if (error instanceof ServiceRefusedError && error.statusCode === 401)
        this.refusal = { problem: error.message, until: performance.now() + REFUSAL_LASTS };
      return messageOf(error);
    }
  }

  /** It reads only the spool's folder. */
  async backlog(): Promise<Backlog> {
    return { ...(await this.remote.backlog()), dropped: this.writer.buffer.dropped };
  }

  /** Resolves once the service has all that was spooled so far. */
  flush(): Promise<void> {
    return this.remote.flush();
  }

  /** Stops the sources of events, and delivers what it can. The rest waits in the spool. */
  close(): Promise<void> {
    this.closing ??= this.jobs.shutDown(async () => {
      await this.remote.spool?.settled();
      await this.writer.buffer.finishReports();
      await this.remote.close();
    });
    return this.closing;
  }

  /** Shows a wrong key or URL at start-up, before any event meets it. */
  private firstContact(): Job {
    let isMade = false;
    return {
      failure: 'Audit events cannot be delivered',
      interval: 5000,
      delay: 0,
      isDue: () => !isMade,
      run: async ({ signal }) => {
        const problem = await this.findProblem(signal);
        if (problem && !signal.aborted) throw new Error(problem);
        isMade = true;
      },
    };
  }
}
