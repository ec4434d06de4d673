import type { OnApplicationBootstrap, OnApplicationShutdown } from '@nestjs/common';
import { AuditConfigError } from '../../../event/errors.js';
import { parseDuration } from '../../../event/time.js';
import { outsideRequests } from '../../../log/ambient.js';
import { publicGrantWarnings } from '../../../repository/sql/postgres/postgres-grants.js';
import type { QueryRows } from '../../../repository/sql/postgres/postgres-names.js';
import type { Job } from '../../../runtime/jobs.js';
import { ReportOnce } from '../../../runtime/messages.js';
import type { RelayControl } from '../../relay/outboxes.js';
import type { EntityParts } from '../entity-parts.js';
import type { MappedTable } from '../mapped-tables.js';
import { ChangeOutbox, readSession, type Session } from './changes/change-outbox.js';
import { ChangeSource } from './changes/change-source.js';
import { RowAuthors } from './changes/row-authors.js';
import { withContext, withoutContext } from './context/context-seal.js';
import { PRISMA_REMEDY } from './context/prisma-context.js';
import { requirePool, sealQueries } from './context/query-context.js';
import { addEntityOptions, columnsHiddenByEntity, entityWarnings } from './entity-options.js';
import { HostTables, optionWarnings, relatedProblems } from './host-tables.js';
import { type AuditedTable, type AuditPostgresOptions, readTables } from './options.js';
import { type PgPool, rowsOf } from './pg.js';
import { hasOwnSecretNames, updateSecretNames } from './triggers/secret-names-sql.js';
import { TriggerCheck } from './triggers/trigger-check.js';
import { schemaOf } from './triggers/trigger-sql.js';

const UNEXTENDED_PRISMA = `Prisma can send one user's transaction in another's async context, so its changes are recorded under the database role. ${PRISMA_REMEDY}`;

const NO_CONTEXT =
  "Until the audit log is open, row changes are recorded under the database role, without the request's actor and tenant";

/** All that runs in a host for one database: the contexts on its statements, the relay and the checks. */
export class TriggerCapture implements OnApplicationBootstrap, OnApplicationShutdown {
  private readonly query: QueryRows;
  private readonly outbox: ChangeOutbox;
  private readonly hostTables: HostTables;
  private readonly source: ChangeSource;
  private readonly triggers: TriggerCheck;
  private readonly checks: Job;
  private readonly errors: ReportOnce;
  private readonly secretWarnings: ReportOnce;
  private readonly tableWarnings: ReportOnce;
  /** Each ends the sealing of one pool's statements. */
  private readonly unseal: (() => void)[] = [];
  private relay: RelayControl | undefined;

  private constructor(
    private readonly parts: EntityParts,
    private readonly pool: PgPool,
    private readonly tables: AuditedTable[],
    private readonly schema: string,
    checkInterval: number,
    private session: Session,
  ) {
    this.query = rowsOf(pool);
    this.outbox = new ChangeOutbox(this.query, schema);
    this.hostTables = new HostTables(this.query, tables, session.schema);
    const newAuthors = (): RowAuthors => new RowAuthors(parts.keyring, parts.keyring.current(), this.session);
    this.source = new ChangeSource(parts, pool, this.outbox, this.hostTables, newAuthors);
    this.triggers = new TriggerCheck(parts, this.query, schema);
    this.errors = new ReportOnce(parts.messages);
    this.secretWarnings = new ReportOnce(parts.messages, 'warn');
    this.tableWarnings = new ReportOnce(parts.messages, 'warn');
    this.checks = {
      failure: 'The audit triggers cannot be checked',
      interval: checkInterval,
      delay: checkInterval,
      isDue: () => !pool.ending,
      prepare: () => this.check(),
      run: () => this.check(),
    };
  }

  /** From here on the pool's statements carry their context. The tables need not exist until bootstrap. */
  static async attach(parts: EntityParts, options: AuditPostgresOptions): Promise<TriggerCapture> {
    const { pool, checkInterval = '30s' } = options;
    requirePool(pool);
    parts.keyring.requireSecret();
    const tables = readTables(options.tables);
    const interval = parseDuration(checkInterval, 'checkInterval');
    const session = await readSession(rowsOf(pool));
    const capture = new TriggerCapture(parts, pool, tables, schemaOf(options), interval, session);
    parts.jobs.atShutdown('writable', () => capture.stopSealing());
    capture.sealStatements(pool, session.role);
    for (const table of tables) capture.noteType(table);
    await parts.mappedTables.onOffer((mapped) => capture.takeOver(mapped));
    // Until bootstrap, a mapper may yet add columns that a running replica has already made secret.
    if (!(await hasOwnSecretNames(capture.query, capture.schema))) await capture.addSecretNames();
    return capture;
  }

  /** Not sooner, because a host may create its tables and triggers in `onModuleInit`. */
  async onApplicationBootstrap(): Promise<void> {
    try {
      await this.outbox.requireAccess(this.session.role);
    } catch (error) {
      // Whoever dropped the whole schema dropped the triggers too, which belongs in the log.
      await Promise.allSettled([this.triggers.run(await this.hostTables.describe(), this.session)]);
      throw error;
    }
    const problems = (await this.hostTables.describe()).flatMap(relatedProblems);
    if (problems.length > 0) throw new AuditConfigError(problems);
    await this.addSecretNames();
    // The first check tells the relay its tables.
    await outsideRequests(() => this.parts.jobs.start(this.checks));
    this.relay = this.parts.outboxes.relay(this.source);
    await this.relay.start();
  }

  /** Relays what is left, while the host's pool is still open. */
  async onApplicationShutdown(): Promise<void> {
    this.stopSealing();
    await Promise.all([this.relay?.stop(), this.parts.jobs.stop(this.checks)]);
  }

  private stopSealing(): void {
    for (const end of this.unseal.splice(0)) end();
  }

  private sealStatements(pool: PgPool, role: string): void {
    const end = sealQueries(pool, (statement, by) => {
      if (!by) {
        this.errors.report(UNEXTENDED_PRISMA);
        return withoutContext(statement);
      }
      const { tenant, actor, source } = by;
      const { keyring } = this.parts;
      if (!keyring.isReady()) {
        this.errors.report(NO_CONTEXT);
        return statement;
      }
      this.source.writtenAt = performance.now();
      const { database, clockOffset } = this.session;
      const context = { tenant, actor, source, at: Date.now() + clockOffset };
      return withContext(statement, context, keyring.current(), { database, role });
    });
    this.unseal.push(end);
  }

  private noteType(table: AuditedTable): void {
    const { options, schemaName, tableName } = table;
    const { database, schema } = this.session;
    const location = { database, schema: schemaName === schema ? undefined : schemaName };
    table.qualifier = this.parts.qualifiers.add(options.type ?? tableName, tableName, location);
  }

  /** Of the tables that a mapper audits too, takes its options, its pool and its place. */
  private async takeOver(offered: MappedTable[]): Promise<void> {
    const pool = offered[0]?.pool;
    if (!pool) return;
    requirePool(pool);
    const query = rowsOf(pool);
    const { database, started, role, schema } = await readSession(query);
    if (database !== this.session.database || started !== this.session.started) return;
    if (pool !== this.pool) this.sealStatements(pool, role);
    const ours = await this.hostTables.describe();
    const asTables = offered.map(({ name }) => ({ ...(this.tables[0] as AuditedTable), name }));
    const theirs = await new HostTables(query, asTables, schema).describe();
    for (const [at, mapped] of offered.entries()) {
      const table = this.tables[ours.findIndex(({ relation }) => relation === theirs[at]?.relation)];
      if (!table) continue;
      addEntityOptions(table, mapped.options);
      this.noteType(table);
      mapped.release();
    }
    await this.addSecretNames();
  }

  /** The triggers were installed without knowing the log's `redact` option, or what an entity hides. */
  private async addSecretNames(): Promise<void> {
    const columns = (await this.hostTables.describe()).flatMap(columnsHiddenByEntity);
    const { options } = this.parts.config.redactor;
    this.secretWarnings.reportCurrent(await updateSecretNames(this.query, this.schema, options, columns));
  }

  private async check(): Promise<void> {
    this.session = await readSession(this.query);
    const tables = await this.hostTables.describe();
    this.source.relations = tables.map(({ relation }) => relation);
    const triggerWarnings = await this.triggers.run(tables, this.session);
    const others = await this.outbox.otherRelations(this.source.relations);
    this.tableWarnings.reportCurrent([
      ...tables.flatMap(optionWarnings),
      ...tables.flatMap(entityWarnings),
      ...triggerWarnings,
      ...(await publicGrantWarnings(this.query, [this.outbox.table])),
      ...others.map(
        (other) =>
          `Changes to ${other} wait in ${this.outbox.table}, since the option tables does not list it`,
      ),
    ]);
  }
}
