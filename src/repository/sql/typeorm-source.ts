import { DataSource, type DataSourceOptions, type QueryRunner } from 'typeorm';
import type { SqlResult, SqlValue } from './sql-driver.js';

/** A DataSource of the log's own. Whatever in `options` acts on a host's tables is switched off. */
export function openDataSource(options: object): Promise<DataSource> {
  return new DataSource({
    ...options,
    ...{ entities: [], subscribers: [], migrations: [], cache: false, logging: false, logger: undefined },
    ...{ synchronize: false, dropSchema: false, migrationsRun: false, maxQueryExecutionTime: undefined },
  } as unknown as DataSourceOptions).initialize();
}

export async function runOn(
  runner: QueryRunner,
  sql: string,
  parameters: SqlValue[] = [],
): Promise<SqlResult> {
  const { records, affected } = await runner.query(sql, parameters, true);
  return { rows: (records ?? []) as SqlResult['rows'], affected: affected ?? 0 };
}

/** The database's own code for an error, whether or not TypeORM has wrapped it. */
export function errorCode(error: unknown): string {
  const { code, driverError } = (error ?? {}) as { code?: unknown; driverError?: { code?: unknown } };
  const found = driverError?.code ?? code;
  return typeof found === 'string' ? found : '';
}
