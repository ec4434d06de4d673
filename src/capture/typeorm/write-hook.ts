import { AsyncLocalStorage } from 'node:async_hooks';
import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import type { Outbox } from '../../log/outbox.js';
import { Mutex } from '../../repository/sql/mutex.js';
import { currentAttribution, EntityPolicy } from '../entities/entity-policy.js';
import { auditOptionsOf } from './audited-entity.js';
import { type AuditedTable, auditWrite } from './audited-write.js';
import { EntityTable } from './entity-table.js';
import { KeyedUpdate } from './keyed-update.js';
import { sourceOf } from './outbox-table.js';
import type { WriteBuilder } from './write-builder.js';

interface Audited {
  outbox: Pick<Outbox, 'stage'>;
  entities: Map<EntityMetadata, AuditedTable>;
}

type Execute = (this: WriteBuilder) => Promise<unknown>;

const sources = new WeakMap<object, Audited>();
const hooked = new WeakSet<object>();
/** Writes that share a connection, as all do on SQLite, must not come between each other's reads. */
const turns = new WeakMap<QueryRunner, Mutex>();

/** The write whose turn it is. Its subscribers may write too, and take turns among themselves within it. */
const holder = new AsyncLocalStorage<{ runner: QueryRunner | undefined; inner: Mutex; depth: number }>();

function inTurn<T>(runner: QueryRunner, work: (depth: number) => Promise<T>): Promise<T> {
  const held = holder.getStore();
  const outer = held?.runner === runner ? held : undefined;
  const turn = outer?.inner ?? turns.get(runner) ?? new Mutex();
  if (!outer) turns.set(runner, turn);
  const own = {
    runner: runner as QueryRunner | undefined,
    inner: new Mutex(),
    depth: outer ? outer.depth + 1 : 0,
  };
  return turn.run(() => holder.run(own, work, own.depth).finally(() => (own.runner = undefined)));
}

/** Runs work so that, if it throws, nothing it wrote can be committed, even by a caller who catches that. */
async function atomically<T>(
  runner: QueryRunner,
  isPostgres: boolean,
  savepoint: string,
  work: () => Promise<T>,
): Promise<T> {
  if (!runner.isTransactionActive) {
    await runner.startTransaction();
    try {
      const result = await work();
      await runner.commitTransaction();
      return result;
    } catch (error) {
      await Promise.allSettled([runner.rollbackTransaction()]);
      throw error;
    }
  }
  // A failed statement dooms a PostgreSQL transaction by itself.
  if (isPostgres) return work();
  await runner.query(`SAVEPOINT ${savepoint}`);
  try {
    return await work();
  } catch (error) {
    await Promise.allSettled([runner.query(`ROLLBACK TO SAVEPOINT ${savepoint}`)]);
    throw error;
  } finally {
    // On SQLite's shared connection, somebody else's commit may have released it already.
    await Promise.allSettled([runner.query(`RELEASE SAVEPOINT ${savepoint}`)]);
  }
}

function audited(execute: Execute): Execute {
  return async function () {
    const source = sourceOf(this) as DataSource;
    const { outbox, entities } = sources.get(source) ?? {};
    const { mainAlias } = this.expressionMap;
    const entity = mainAlias?.hasMetadata ? entities?.get(mainAlias.metadata) : undefined;
    if (!outbox || !entity) return execute.call(this);
    const by = await currentAttribution();
    const given = this.queryRunner;
    const runner = given ?? source.createQueryRunner('master');
    const write = async (): Promise<unknown> => {
      const [result, drafts] = await auditWrite({
        builder: this,
        runner,
        ...entity,
        by,
        execute: () => execute.call(this),
      });
      await outbox.stage(drafts, runner);
      return result;
    };
    try {
      this.queryRunner = runner;
      return await inTurn(runner, (depth) =>
        atomically(runner, source.options.type === 'postgres', `annal_${depth}`, write),
      );
    } finally {
      this.queryRunner = given;
      if (!given) await runner.release();
    }
  };
}

/**
 * Every write that TypeORM makes, `save` included, ends in one of four query builders, so that is where this
 * listens. A subscriber would miss a query's rows, run outside any transaction, and can be switched off.
 * Other data sources and other entities pass straight through.
 */
export function hookWrites(source: DataSource, outbox: Pick<Outbox, 'stage' | 'log'>): void {
  const entities: Audited['entities'] = new Map();
  for (const metadata of source.entityMetadatas) {
    const options = auditOptionsOf(metadata);
    if (!options || metadata.tableType === 'view') continue;
    const table = new EntityTable(source, metadata);
    const keyed = source.options.type === 'postgres' ? new KeyedUpdate(table, metadata) : undefined;
    entities.set(metadata, { table, keyed, policy: new EntityPolicy(outbox.log, options, table.shape) });
  }
  sources.set(source, { outbox, entities });
  for (const kind of ['insert', 'update', 'delete', 'softDelete'] as const) {
    const prototype = Object.getPrototypeOf(source.createQueryBuilder()[kind]()) as { execute: Execute };
    if (!hooked.has(prototype)) prototype.execute = audited(prototype.execute);
    hooked.add(prototype);
  }
}
